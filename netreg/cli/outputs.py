"""The coefficients as CSV or JSON."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from netreg.errors import FileError
from netreg.files.paths import as_path, replacing

_ACTIVE = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # which open a formula


def check_targets(tables: list[str], others: list[str], inputs: Iterable[str]) -> None:
    """Refuse, before the fit, a file that cannot be written or that must not be."""
    for path in tables:
        if not path.lower().endswith((".csv", ".json")):
            raise FileError(f"--output {path} must end in .csv or .json, which sets its format.")
    taken = [as_path(path).resolve() for path in inputs]
    for path in (*tables, *others):
        target = as_path(path).resolve()
        if any(target == other or _same_file(target, other) for other in taken):
            raise FileError(f"{path} is an input or another output. Choose a name of its own.")
        if target.is_dir() or not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
            raise FileError(f"{path} cannot be written. Name a file in a folder that exists.")
        taken.append(target)


def write_coefficients(results: Any, path: str, alpha: float) -> None:
    """Write the tidy table. JSON also has the fit's statistics and notes."""
    table = results.tidy(alpha)
    text = _as_csv(table) if path.lower().endswith(".csv") else _as_json(results, table, alpha)
    with replacing(path) as file:
        file.write(text.encode())


def _as_csv(table: pd.DataFrame) -> str:
    """An apostrophe before it keeps a spreadsheet from taking a name for a formula."""

    def inert(name: str) -> str:
        name = "".join(character if character.isprintable() else " " for character in name)
        return ";".join(map(_guarded, name.split(";")))  # where many locales split a line

    return str(table.assign(term=table["term"].map(inert)).to_csv(index=False, lineterminator="\n"))


def _guarded(cell: str) -> str:
    return f"'{cell}" if cell.lstrip(' "').startswith(_ACTIVE) else cell


def _as_json(results: Any, table: pd.DataFrame, alpha: float) -> str:
    """JSON has no infinite number or NaN, so those are null."""

    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [{key: finite(v) for key, v in row.items()} for row in table.to_dict("records")]
    record = {
        "formula": str(results.model.spec),
        "nobs": int(results.nobs),
        "converged": bool(results.converged),
        **{name: finite(getattr(results, name, None)) for name in ("llf", "aic", "bic")},
        "alpha": alpha,
        "coefficients": rows,
        "notes": list(results.notes),
    }
    return json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _same_file(one: os.PathLike[str], other: os.PathLike[str]) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
