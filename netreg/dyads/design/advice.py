"""What to say about something in a formula that is not a term for pairs."""

import ast
from collections.abc import Collection

from netreg.errors import FormulaError, suggestion
from netreg.formula.expression import called_name, display_name, unparse

_EQUIVALENTS = {
    "edges": "1, the intercept, which is there unless you remove it",
    "sum": '1, the intercept, with family="poisson"',
    "nonzero": "a second part, as in g ~ 1 | 1",
    "nodecov": "node({x}, '+')",
    "nodemain": "node({x}, '+')",
    "nodefactor": "node.factor({x}, '+')",
    "nodematch": "node.match({x}); for diff=TRUE, node.factor({x}, '*')",
    "absdiff": "node({x}, 'absdiff')",
    "absdiffcat": "node({x}, h) for each distance, with a function h(a, b)",
    "smalldiff": "node({x}, h), with a function h(a, b) that returns abs(a - b) < cutoff",
    "diff": "node({x}, h), with a function h(a, b) that returns a - b",
    "nodeocov": "sender({x})",
    "nodeicov": "receiver({x})",
    "nodeofactor": "sender(C({x}))",
    "nodeifactor": "receiver(C({x}))",
    "edgecov": "edge({x})",
    "dyadcov": "edge({x}), on an undirected graph",
    "sociality": "node.factor(1:n, '+')",
    "sender": "sender(C(1:n))",
    "receiver": "receiver(C(1:n))",
    "nodemix": "node.mix({x})",
    "mm": "node.mix({x})",
    "b1cov": "sender({x})",
    "b2cov": "receiver({x})",
    "b1factor": "sender(C({x}))",
    "b2factor": "receiver(C({x}))",
    "b1sociality": "sender(C(1:n))",
    "b2sociality": "receiver(C(1:n))",
}
_DEPENDENT = """
    altkstar asymmetric balance concurrent concurrentties ctriad ctriple cycle cyclicalties
    cyclicalweights ddsp degcor degcrossprod degrange degree degree1.5 desp dgwdsp dgwesp dgwnsp
    dnsp dsp esp gwdegree gwdsp gwesp gwidegree gwnsp gwodegree idegrange idegree intransitive
    isolatededges isolates istar kstar localtriangle m2star nearsimmelian nodecovar nsp
    odegrange odegree opentriad ostar simmelian simmelianties threepath threetrail transitive
    transitiveties transitiveweights triadcensus triangle triangles tripercent ttriad ttriple
    twopath
"""


def not_a_term(tree: ast.expr, terms: Collection[str]) -> FormulaError:
    """Return the error, with the term that was probably meant."""
    text, called = unparse(tree), called_name(tree)
    name = called or display_name(text)
    arguments = tree.args if isinstance(tree, ast.Call) else []
    if called == "mutual":
        return FormulaError(
            "mutual takes no argument. For ergm's same=, write mutual:node.match(z), and for its "
            "by=, mutual:node.factor(z, '+')."
        )
    if name in _EQUIVALENTS:
        x = unparse(arguments[0]).strip("'") if arguments else "x"
        return FormulaError(f"{name} is ergm's name. Write {_EQUIVALENTS[name].format(x=x)}.")
    if name in _DEPENDENT.split():
        return FormulaError(
            f"ergm's term {name} is not dyad-independent: it ties one pair's outcome to others', "
            "which a graph GLM cannot fit. Use ergm for it, or leave it out and allow for "
            'dependence with cov_type="dyadic".'
            + ("" if called else f" If {name} is a variable of yours, write node({name}, '+').")
        )
    if name == "offset":
        return FormulaError("offset(...) must be a term of its own, with one argument.")
    if name == ".":
        return FormulaError("A . has no meaning for pairs. List terms such as node(x, '+').")
    if any(called_name(node) in terms for node in ast.walk(tree)):
        return FormulaError(
            f"{text} transforms a term. Transform its argument, as in edge(log(distance)) or "
            "node(log(x), '+'), or pass a function as in node(x, h). Join terms with : for a "
            "product."
        )
    hint = suggestion(called, terms) if called and called.startswith("node") else ""
    if hint:
        return FormulaError(f"{called} is not a term.{hint} The terms: {', '.join(terms)}.")
    return FormulaError(
        f"{text} has a value for each node at most, but a term needs one for each pair. Write "
        f"node({text}, '+') for a number, node.factor({text}, '+') or node.match({text}) for a "
        f"factor, or edge({text}) for a network or a matrix."
    )
