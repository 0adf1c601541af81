"""netreg's figures beside a paper's, as Markdown."""

from pathlib import Path

import numpy as np
import pandas as pd

RATES = ("coverage", "rejection")
LIMIT = 3  # standard errors, which chance passes in 0.27% of the figures


def published(paper, table, keys):
    """Return one table of a paper by its keys. The figures stay text, with their digits."""
    measures = dict.fromkeys(["bias", "rmse", "sd", "se", *RATES], str)
    figures = pd.read_csv(Path(__file__).parents[1] / "published" / f"{paper}.csv", dtype=measures)
    figures = figures[figures["table"] == table].set_index(keys)
    return figures[[column for column in figures if column in measures]]


def show(table, digits=3):
    """Print a table. A key stands once for the rows that share it."""
    cells = table.map(lambda v: _text(v, digits)).reset_index()
    for level in range(table.index.nlevels - 1):
        keys = table.index.to_frame(index=False).iloc[:, : level + 1]
        cells.isetitem(
            level, cells.iloc[:, level].astype(str).mask(keys.eq(keys.shift()).all(axis=1), "")
        )
    print(cells.to_markdown(index=False, disable_numparse=True), end="\n\n")


def measures(table, *names, digits=3):
    """Print some of a study's measures, each with its Monte Carlo error."""
    cells = {
        name: [
            "" if np.isnan(value) else f"{value:z.{digits}f} ± {error:.{digits}f}"
            for value, error in zip(table[name], table[f"{name}_mcse"], strict=True)
        ]
        for name in names
    }
    show(pd.DataFrame(cells, table.index).join(_counts(table, "failed", "warned")))


def compare(ours, paper, replications, unit=1):
    """Print "netreg's (the paper's)", in bold where they differ by more than Monte Carlo error.

    The error is that of the difference. The paper's share of it is netreg's, scaled to the paper's
    `replications`. Half of the last printed digit is allowed for rounding.
    """
    paper = paper[paper.index.isin(ours.index)]
    ours, cells, n_off = ours.rename_axis(paper.index.names).loc[paper.index], {}, 0
    for name, printed in paper.items():
        value, theirs, used = ours[name], printed.astype(float) / unit, ours["used"]
        error = ours[f"{name}_mcse"] * np.sqrt(1 + used / replications)
        if name in RATES:
            pooled = (value * used + theirs * replications) / (used + replications)
            error = np.sqrt(pooled * (1 - pooled) * (1 / used + 1 / replications))
        digits = printed.str.partition(".")[2].str.len()
        off = ~((value - theirs).abs() - 0.5 * 10.0**-digits / unit <= LIMIT * error)
        texts = map("{:z.{}f} ({})".format, value * unit, digits, printed)
        cells[name] = [f"**{text}**" if o else text for text, o in zip(texts, off, strict=True)]
        n_off += off.sum()
    show(pd.DataFrame(cells, paper.index).join(_counts(ours, "failed")))
    print(f"> {paper.size - n_off} of {paper.size} figures agree within Monte Carlo error.\n")


def _counts(table, *names):
    return table[[name for name in names if table[name].any()]]


def _text(value, digits):
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:z,.{digits}f}"
    return f"{value:,}" if type(value) is int else str(value)
