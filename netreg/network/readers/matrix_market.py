"""Matrix Market files, through SciPy, once their header is known to be safe."""

import io
import re

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import FileError, counted
from netreg.files import limits
from netreg.files.content import Content
from netreg.network.readers.base import Options, Reading, matrix_weights
from netreg.network.readers.words import Words
from netreg.network.ties import EdgeList

_BANNER = re.compile(
    rb"(?i)\s*%%matrixmarket +matrix +(coordinate|array) +(real|double|integer|pattern) +"
    rb"(general|symmetric)[ \t]*\n(?:[ \t]*(?:%.*)?\n)*+"
)
_SIZES = re.compile(rb"[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*\n")


def read_matrix_market(content: Content, options: Options) -> Reading:
    """The nodes have no labels, so they are matched by position."""
    from scipy.io import mmread

    if (banner := _BANNER.match(content.data)) is None:
        raise content.fault(
            1,
            'a network needs a header such as "%%MatrixMarket matrix coordinate real general", '
            "for a real matrix that is general or symmetric.",
        )
    layout, field, symmetry = (part.decode().lower() for part in banner.groups())
    line, sizes = content.line_at(banner.end()), _SIZES.match(content.data, banner.end())
    if sizes is None or (sizes[3] is None) != (layout == "array"):
        raise content.fault(line, "the numbers of rows, columns and entries belong here.")
    n = int(sizes[1])
    limits.check_node_count(content.name, line, max(n, int(sizes[2])), len(content.data))
    if n != int(sizes[2]):
        raise content.fault(line, f"the matrix is {n:,} x {int(sizes[2]):,}, and must be square.")
    count = int(sizes[3] or (n * n if symmetry == "general" else n * (n + 1) // 2))
    body, width = content.data[sizes.end() :], 1 if layout == "array" else 3 - (field == "pattern")
    _check_entries(Words(content, body, line + 1), count, width, n)
    head = f"%%MatrixMarket matrix {layout} {field.replace('integer', 'real')} {symmetry}\n"
    try:
        entries = sparse.coo_array(
            mmread(io.BytesIO(head.encode() + sizes[0] + body), spmatrix=False)
        )
    except (ValueError, OverflowError) as error:
        shifted = re.sub(r"Line (\d+)", lambda m: f"line {int(m[1]) + line - 2}", str(error))
        raise FileError(f"{content.name} is malformed: {shifted} Correct it.") from None
    keep = (entries.data != 0) & ((entries.row >= entries.col) | (symmetry == "general"))
    source, target, values = entries.row[keep], entries.col[keep], entries.data[keep]
    columns = matrix_weights(source, target, values)
    edges = EdgeList(source, target, n, False if symmetry == "symmetric" else None, columns=columns)
    return Reading(edges, ("Matrix Market", *content.details, "no labels: nodes go by position"))


def _check_entries(words: Words, count: int, width: int, n: int) -> None:
    """SciPy takes memory for the declared count, and reads 1,5 or 1x as 1."""
    if (odd := words.counts != width).any():
        cause = f"{counted(width, 'number')} belong here. The file may be cut off."
        raise words.fault(words.starts[odd][0], cause)
    if len(words.starts) != count:
        cause = f"the header declares {count:,} entries, and there are {len(words.starts):,}"
        raise words.fault(count * width, f"{cause}. The file is cut off, or the header is wrong.")
    checked = np.arange(len(words.text))
    if width == 3:  # the diagonal may be infinite or missing
        loops = words.starts[words.text[words.starts] == words.text[words.starts + 1]] + 2
        is_none = pd.Series(words.text[loops], dtype=str).str.fullmatch("(?i)-?(nan|inf(inity)?)")
        checked = np.delete(checked, loops[is_none.to_numpy(bool)])
    words.numbers(checked, "a number")
