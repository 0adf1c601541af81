"""Files as R writes them, and what becomes of a file when it is read."""

import re
import warnings

import pandas as pd

import netreg as nr

ARGUMENT = re.compile(r"\b(format|header|skip|source|weight|comments|sep|id|directed)=")
R_STYLES = {
    "write.csv": {"sep": ",", "corner": True, "escape": '""'},
    "write.csv2": {"sep": ";", "corner": True, "escape": '""', "decimal": ","},
    "write.table": {"sep": " "},
    "write.table with tabs": {"sep": "\t"},
    "write.table with commas": {"sep": ","},
}


def as_r_writes(table, row_names, quote, sep, corner=False, escape='\\"', decimal="."):
    """The text that R 4.2 gives for a data frame or a matrix."""

    def text(value):
        return '"' + str(value).replace('"', escape) + '"' if quote else str(value)

    def cell(value):
        if isinstance(value, bool):
            return str(value).upper()
        return text(value) if isinstance(value, str) else f"{value:.15g}".replace(".", decimal)

    lines = [[text("")] * (corner and row_names) + list(map(text, table.columns))]
    for name, *values in table.itertuples():
        lines.append([text(name)] * row_names + list(map(cell, values)))
    return "".join(sep.join(line) + "\n" for line in lines)


def outcome(read, is_right):
    """Return "right", "right, with a warning" or "named"; fail on a silent misread.

    A file is named if an error or a warning gives the argument that settles how to read it.
    """
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        try:
            found = read()
        except nr.NetregError as error:
            issued, found = [error], None
    said = [str(getattr(each, "message", each)) for each in issued]
    if found is not None and is_right(found):
        return "right, with a warning" if said else "right"
    assert any(map(ARGUMENT.search, said)), said or f"silently misread as {found}"
    return "named"


def numbered_from_one(table):
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))
