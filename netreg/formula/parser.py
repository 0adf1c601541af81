"""Text to `FormulaSpec`: formulaic's tokens and operators, after a thin pass over the tokens."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from typing import Any

from netreg.errors import FormulaError
from netreg.formula.expression import called_name, parse_expression, quoted, unparse
from netreg.formula.internals import DefaultFormulaParser, FormulaicError, Token, tokenize
from netreg.formula.spec import FormulaSpec, Part, Term

DOT = "."
MAX_LENGTH = 50_000
MAX_PRODUCTS = 200_000
_OPERATORS = {"+", "-", "*", "/", ":", "^", "**"}
_Kind = Token.Kind


def parse(formula: str | FormulaSpec) -> FormulaSpec:
    """Parse a formula. This needs no data and runs none of the formula's code.

    Parameters
    ----------
    formula : str or FormulaSpec

    Returns
    -------
    FormulaSpec
        Frozen and printable. Every model accepts it in place of the text.

    Examples
    --------
    >>> import netreg as nr
    >>> print(nr.parse("y~W(y)+x+I(x^2)"))
    y ~ W(y) + x + I(x ** 2)
    """
    if isinstance(formula, FormulaSpec):
        return formula
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula must be text such as "y ~ W(y) + x", not a {type(formula).__name__}. '
            "The arguments are (formula, data, network)."
        )
    if len(formula) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, and the limit is {MAX_LENGTH:,}. Write "
            '"." for all other columns.'
        )
    return _parsed(formula)


@lru_cache(maxsize=64)  # a simulation study parses one text thousands of times
def _parsed(formula: str) -> FormulaSpec:
    source = "".join(" " if character.isspace() else character for character in formula)
    tokens = _tokens(source)
    tildes = [token for token in tokens if _is_operator(token, "~")]
    if not tildes:
        raise FormulaError(f'The formula {formula!r} has no ~. Write it as "y ~ W(y) + x".')
    if len(tildes) > 1:
        raise _error_at(tildes[1], "A formula has one ~ only.")
    (_, left), (tilde, right) = _cut(tokens, "~")
    sections = [(bar or tilde, section) for bar, section in _cut(right, "|")]
    options: tuple[tuple[str, Any], ...] = ()
    if len(sections) > 1 and any(_is_operator(token, "=") for token in sections[-1][1]):
        options = _options(sections.pop()[0])
    parts = tuple(_part(section, opener) for opener, section in sections)
    return FormulaSpec(_responses(left), parts, options)


def expand(part: Part, meanings: Mapping[str, Sequence[str]]) -> tuple[Term, ...]:
    """Return the terms of a part, with ``.`` or ``W(.)`` standing for the sum of some factors."""

    def meaning(token: Token) -> list[Token]:
        if token.token not in meanings:
            return [token]
        names = [Token(factor, kind="name") for factor in meanings[token.token] or [quoted(DOT)]]
        listed = [piece for name in names for piece in (Token("+", kind="operator"), name)][1:]
        return [Token("(", kind="context"), *listed, Token(")", kind="context")]

    tokens = [piece for token in _tokens(part.text) for piece in meaning(_standardised(token))]
    return tuple(term for term in _terms(tokens) if term != ("1",) and quoted(DOT) not in term)


def _tokens(source: str) -> list[Token]:
    """Tokenize, and separate runs of operators such as ``~-``, which formulaic keeps together."""
    tokens = []
    with _formulaic_errors(source):
        for token in tokenize(source):
            if token.kind is not _Kind.OPERATOR or source[token.source_start or 0] == "%":
                tokens.append(token)
                continue
            start = token.source_start or 0
            while start <= (token.source_end or 0):
                symbol = "**" if source.startswith("**", start) else source[start]
                if symbol != " ":
                    place = {"source_start": start, "source_end": start + len(symbol) - 1}
                    tokens.append(token.copy_with_attrs(token=symbol, **place))
                start += len(symbol)
    return tokens


def _is_operator(token: Token, symbol: str) -> bool:
    return token.kind is _Kind.OPERATOR and token.token == symbol


def _cut(tokens: Iterable[Token], symbol: str) -> list[tuple[Any, list[Token]]]:
    """Cut at an operator outside brackets. Return each section with the token that opens it."""
    sections: list[tuple[Any, list[Token]]] = [(None, [])]
    depth = 0
    for token in tokens:
        if token.kind is _Kind.CONTEXT:
            depth += 1 if token.token in "([" else -1
        if not _is_operator(token, symbol):
            sections[-1][1].append(token)
        elif depth > 0:
            raise _error_at(token, f"A {symbol} cannot stand inside brackets.")
        else:
            sections.append((token, []))
    return sections


def _responses(tokens: list[Token]) -> tuple[str, ...]:
    if not tokens:
        return ()
    tokens = [_standardised(token) for token in tokens]
    for token in tokens:
        arithmetic = token.kind is _Kind.OPERATOR and token.token != "+"
        if arithmetic or token.kind is _Kind.VALUE or token.token == DOT:
            raise _error_at(token, "For arithmetic in the response, write I(...) around it.")
    responses: list[str] = []
    for (factor,) in _terms(tokens, intercept=False):
        tree = parse_expression(factor)
        if isinstance(tree, ast.Call) and called_name(tree) == "cbind":
            responses += map(unparse, [*tree.args, *(keyword.value for keyword in tree.keywords)])
        else:
            responses.append(factor)
    return tuple(responses)


def _part(tokens: list[Token], opener: Token) -> Part:
    if not tokens:
        raise _error_at(opener, f"Nothing follows the {opener}. Add terms, or 1 for an intercept.")
    tokens = [_standardised(token) for token in _with_negations(tokens)]
    for token, following in zip([opener, *tokens], [*tokens, None], strict=True):
        _check_neighbours(token, following)
    terms = _terms(tokens)
    return Part(tuple(t for t in terms if t != ("1",)), ("1",) in terms, _spelled(tokens))


def _with_negations(tokens: list[Token]) -> list[Token]:
    """Read !x as I(!x). R would negate all that follows it, so nothing may."""
    tokens = list(tokens)
    for k in reversed([k for k, token in enumerate(tokens[:-1]) if _is_operator(token, "!")]):
        operand, rest = tokens[k + 1], tokens[k + 2 : k + 3]
        if operand.kind not in (_Kind.NAME, _Kind.PYTHON) or any(t.token != ")" for t in rest):
            raise _error_at(tokens[k], "R's ! takes in all that follows it. Write I(!x).")
        text = f"I(!{_standardised(operand).token})"
        tokens[k : k + 2] = [tokens[k].copy_with_attrs(token=text, kind=_Kind.PYTHON)]
    return tokens


def _check_neighbours(token: Token, following: Token | None) -> None:
    """formulaic reports these faults at tokens that it inserted, or lets them pass."""
    needs_term = token.kind is _Kind.OPERATOR or token.token in ("(", "[")
    if following is None or (following.kind is _Kind.CONTEXT and following.token in ")]"):
        if needs_term:
            raise _error_at(token, f"A term must follow the {token}.")
    elif following.kind is not _Kind.OPERATOR:
        if not needs_term:
            raise _error_at(following, f"An operator such as + is missing before {following}.")
    elif needs_term:
        starts_sum = token.token in ("~", "|", "(", "[") and following.token in ("+", "-")
        if not starts_sum and (token.token, following.token) != ("+", "-"):
            raise _error_at(following, f"A term is missing between {token} and {following}.")


def _standardised(token: Token) -> Token:
    """Give each factor one spelling, so that formulaic recognises a repeated one."""
    if _is_operator(token, "in"):  # formulaic would add a main effect that R does not
        raise _error_at(
            token,
            "Write x:g for x %in% g, or g/x for g + x %in% g. To test for values, write "
            "I(x %in% c(1, 2)).",
        )
    if token.kind is _Kind.OPERATOR and token.token not in _OPERATORS:
        raise _error_at(
            token,
            f"{token} is not an operator of formulas. Join terms with +, put arithmetic inside "
            "I(...), and put a column with an unusual name in backticks.",
        )
    start = token.source_start or 0
    if token.token == DOT:
        return token.copy_with_attrs(kind=_Kind.NAME)
    if token.kind is _Kind.NAME:
        return token.copy_with_attrs(token=quoted(token.token))
    if token.kind is not _Kind.PYTHON:
        return token
    code = f"I({token.token})" if (token.source or "")[start] == "{" else token.token
    try:
        return token.copy_with_attrs(token=unparse(parse_expression(code)))
    except (SyntaxError, ValueError, RecursionError) as error:
        raise _error_at(token, f"This term cannot be read: {error.args[0]}.") from None


def _terms(tokens: list[Token], intercept: bool = True) -> list[Term]:
    """Apply formulaic's operators. The intercept is the term ("1",)."""
    one, plus, minus = Token("1", kind="value"), *(Token(s, kind="operator") for s in "+-")
    stream: list[Token] = []
    for token in [one, plus, *tokens] if intercept else tokens:
        is_zero = token.kind is _Kind.VALUE and token.token == "0"
        stream += [minus, one] if is_zero and stream[-1].token in "+-(" else [token]
    merged: list[Token] = []
    for is_sign, run in groupby(stream, lambda t: t.kind is _Kind.OPERATOR and t.token in "+-"):
        members = list(run)
        negative = sum(token.token == "-" for token in members) % 2
        merged += [minus if negative else plus] if is_sign else members
    parser, source = DefaultFormulaParser(), next((t.source for t in tokens if t.source), "")
    with _formulaic_errors(source):
        tree = parser.get_ast_from_tokens(merged, context={})
    _check_expansion(tree)
    with _formulaic_errors(source):
        terms = parser.get_terms_from_ast(tree, context={}).root
    for factor in (f for term in terms if len(term.factors) > 1 for f in term.factors):
        if factor.token.kind is _Kind.VALUE and factor.expr != "1":
            raise _error_at(factor.token, "A number cannot be part of a term. Write I(2 * x).")
    factors = (tuple(f.expr for f in term.factors if f.expr != "1") or ("1",) for term in terms)
    return sorted(dict.fromkeys(factors), key=len)


def _check_expansion(tree: Any) -> None:
    """Count the products that formulaic would form, since a short formula can ask for billions."""
    nodes = [tree]
    sizes: dict[int, int] = {}
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        parts = [sizes[id(arg)] for arg in getattr(node, "args", ())]
        match getattr(getattr(node, "operator", None), "symbol", None), parts:
            case "*", [a, b]:
                size = a * b + a + b
            case ":", [a, b]:
                size = a * b
            case "^" | "**", [a, _]:
                power = str(node.args[1]).strip()
                size = max(a, 2) ** min(int(power[:9]), 64) if power.isdecimal() else a
            case _:
                size = sum(parts) or 1
        if size > MAX_PRODUCTS:
            raise FormulaError(
                f"The formula expands to more than the limit of {MAX_PRODUCTS:,} products of "
                "terms. Lower the order of its interactions, or list those that you need."
            )
        sizes[id(node)] = size


def _spelled(tokens: Iterable[Token]) -> str:
    spaced = {"+": " + ", "-": " - ", "*": " * ", "/": " / ", "**": "^"}
    pieces = (spaced.get(t.token, t.token) if t.kind is _Kind.OPERATOR else t.token for t in tokens)
    return "".join(pieces).strip()


def _options(bar: Token) -> tuple[tuple[str, Any], ...]:
    source, start = bar.source or "", (bar.source_start or 0) + 1
    try:
        call: Any = parse_expression(f"options({source[start:]})")
        options = tuple((word.arg, ast.literal_eval(word.value)) for word in call.keywords)
        hash(options)
        if not call.args and len(dict(options)) == len(options):
            return options
    except (SyntaxError, ValueError, TypeError, AttributeError):
        pass
    message = 'Options after the | are distinct name=value pairs, with text in quotes: link="exp".'
    raise _pointing(message, source, start + 1, len(source) - 1)


def _error_at(token: Token, message: str) -> FormulaError:
    return _pointing(message, token.source or "", token.source_start or 0, token.source_end or 0)


def _pointing(message: str, source: str, start: int, end: int) -> FormulaError:
    return FormulaError(
        f"{message}\n\n    {source}\n    {' ' * start}{'^' * max(end - start + 1, 1)}"
    )


@contextmanager
def _formulaic_errors(source: str) -> Iterator[None]:
    """formulaic marks the token with brackets and terminal colours; point with carets instead."""
    try:
        yield
    except FormulaicError as error:
        message, _, context = str(error).partition("\n\n")
        before, mark, rest = context.partition("⧛\x1b[1;31m")
        end = len(before) + len(rest.partition("\x1b[0m")[0]) if mark else len(source)
        raise _pointing(message, source, len(before), end - 1) from None
    except (TypeError, ValueError, SyntaxError, StopIteration) as error:  # as from (a + b)^1.5
        raise _pointing(
            f"This formula cannot be read: {error}", source, 0, len(source) - 1
        ) from None
