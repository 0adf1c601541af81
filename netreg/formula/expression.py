"""One factor of a formula, such as ``log(pc.turnout)`` or ``I(x^2)``, as a Python syntax tree."""

import ast
import copy
import re
from collections.abc import Iterator
from itertools import takewhile

_KEYWORDS = {"and", "or", "not", "if", "else", "in", "is", "for", "None", "True", "False"}
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
_RANGE = " @ ~~"  # stands for the colon of 1:n, which Python has only inside [] and {}
_SPECIAL = {"%in%": "in", "%%": "%", "%/%": "//"}
_SIGNS = (*"+-*/%@&|!<>=,:~", "!=")
_EXPONENT = re.compile("[0-9.]+[eE]")


def parse_expression(text: str) -> ast.expr:
    """Parse Python with R's habits, or raise SyntaxError.

    ``^`` is a power, with a power's precedence. A name may contain dots, be a Python keyword
    such as ``class``, or stand in backticks; the tree holds it whole in one `ast.Name`.
    ``1:n`` is a node that `range_ends` recognises. ``!`` becomes not, and ``%in%`` in, each with
    R's precedence.
    """
    names: dict[str, str] = {}
    tree = ast.parse(
        "".join(_with_r_operators(_python_pieces(text, names))).strip(), mode="eval"
    ).body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.Compare):
            _check_precedence(node)
        elif (ends := range_ends(node)) is not None:
            _check_range(ends[0])
    return tree


def unparse(tree: ast.expr) -> str:
    """Write a tree in the standard spelling, which `parse_expression` reads back."""
    if isinstance(tree, ast.Name):
        return quoted(tree.id)
    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted(node.id)
    return ast.unparse(tree).replace(_RANGE, ":").replace("(`.`)", "(.)")


def quoted(name: str) -> str:
    """Put a name in backticks if a formula needs them."""
    plain = all(map(_in_word, name)) and (name[:1].isalpha() or name[:1] == "_")
    return name if plain and name not in _KEYWORDS and name not in _R_CONSTANTS else f"`{name}`"


def display_name(factor: str) -> str:
    """Return a factor's name in results: a lone column loses its backticks."""
    tree = parse_expression(factor)
    return tree.id if isinstance(tree, ast.Name) else factor


def called_name(tree: ast.AST) -> str | None:
    """Return f if the tree is a call f(...)."""
    return tree.func.id if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def sole_argument(tree: ast.AST) -> ast.expr | None:
    """Return x if the tree is a call f(x)."""
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and not tree.keywords:
        return tree.args[0]
    return None


def range_ends(tree: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    """Return a and b if the tree is a:b."""
    match tree:
        case ast.BinOp(
            start, ast.MatMult(), ast.UnaryOp(ast.Invert(), ast.UnaryOp(ast.Invert(), stop))
        ):
            return start, stop
    return None


def _in_word(character: str) -> bool:
    return character.isalnum() or character in "._"


def _python_pieces(text: str, names: dict[str, str]) -> Iterator[str]:
    """Yield Python source in which placeholders, recorded in `names`, stand for the names."""

    def placeholder(name: str) -> str:
        names[key := f"_name{len(names)}"] = name
        return f" {key} "

    position, brackets = 0, ["("]
    while position < len(text):
        piece = _next_piece(text[position:])
        position += len(piece)
        after = text[position:].lstrip()
        is_argument_name = after.startswith("=") and not after.startswith("==")
        if piece in ("(", "[", "{"):
            brackets.append(piece)
        elif piece in (")", "]", "}") and len(brackets) > 1:
            brackets.pop()
        if piece == ":" and brackets[-1] == "(":
            yield _RANGE
        elif piece[0] == "`":
            yield placeholder(piece[1:-1])
        elif piece == "." and after.startswith(")"):  # as in W(.)
            yield placeholder(piece)
        elif piece in _R_CONSTANTS:
            yield _R_CONSTANTS[piece]
        elif piece == "lambda" and after[:1].isalpha() and ":" in after:
            raise SyntaxError("define a function before the formula, and use its name")
        elif (piece[0].isalpha() or piece[0] == "_") and piece not in _KEYWORDS:
            yield piece.replace(".", "_") if is_argument_name else placeholder(piece)
        else:
            yield {"^": "**", "\n": " "}.get(piece, piece)


def _with_r_operators(pieces: Iterator[str]) -> list[str]:
    """Rewrite the pieces up to a closing bracket. Each pair of brackets becomes one piece."""
    items: list[str] = []
    for piece in pieces:
        if piece in (")", "]", "}"):
            return [*_negations(_specials(items)), piece]
        items.append(piece + "".join(_with_r_operators(pieces)) if piece in "([{" else piece)
    return _negations(_specials(items))


def _specials(items: list[str]) -> list[str]:
    """%in% binds more tightly than a product, and less than a power, a sign or a range."""
    while (at := next((k for k, item in enumerate(items) if item in _SPECIAL), None)) is not None:
        start, stop = at, at + 1
        while start and _is_in_operand(items, start - 1):
            start -= 1
        while stop < len(items) and _is_in_operand(items, stop):
            stop += 1
        left, right = "".join(items[start:at]), "".join(items[at + 1 : stop])
        items[start:stop] = [f" ({left} {_SPECIAL[items[at]]} {right})"]
    return items


def _is_in_operand(items: list[str], k: int) -> bool:
    if items[k] in ("+", "-"):  # a sign, or part of a number such as 1e-3
        before = next((item for item in reversed(items[:k]) if not item.isspace()), "+")
        return before in (*_SIGNS, *_SPECIAL, "**", _RANGE) or bool(_EXPONENT.fullmatch(before))
    return items[k] not in (*_SIGNS, *_SPECIAL, *_KEYWORDS - {"True", "False", "None"})


def _negations(items: list[str]) -> list[str]:
    """! takes all up to the next & or |, as in !a == 1 & b."""
    for at in reversed([k for k, item in enumerate(items) if item == "!"]):
        ends = (k for k in range(at, len(items)) if items[k] in ("&", "|", ",", "if", "else"))
        stop = next(ends, len(items))
        items[at:stop] = [f" (not {''.join(items[at + 1 : stop])}) "]
    return items


def _next_piece(text: str) -> str:
    """Return the quoted text, word, number or single character with which the text begins."""
    if text[0] in "'\"`":
        end = 1
        while end < len(text) and text[end] != text[0]:
            end += 2 if text[end] == "\\" else 1
        if end >= len(text):
            raise SyntaxError(f"a {text[0]} is not closed")
        return text[: end + 1]
    for operator in (*_SPECIAL, "**", "!="):
        if text.startswith(operator):
            return operator
    if text[0] == "#":
        raise SyntaxError("a # would hide the rest")
    return "".join(takewhile(_in_word, text)) or text[0]


def _check_range(start: ast.expr) -> None:
    """R reads ``2 * 1:n`` as ``2 * (1:n)``, and Python would not."""
    if isinstance(start, ast.BinOp) and not isinstance(start.op, ast.Add | ast.Sub | ast.Pow):
        raise SyntaxError("put the range in brackets, as in 2 * (1:n)")


def _check_precedence(comparison: ast.Compare) -> None:
    """Python reads ``a > 1 & b < 2`` as ``a > (1 & b) < 2``, and R does not."""
    operands = [comparison.left, *comparison.comparators]
    if any(
        isinstance(operand, ast.BinOp) and isinstance(operand.op, ast.BitAnd | ast.BitOr)
        for operand in operands
    ):
        raise SyntaxError("put each comparison in brackets, as in (a > 1) & (b < 2)")
