"""``python -m docs.tables`` writes the manual's table of `method` by `cov_type` from the source."""

import re
from pathlib import Path

from netreg.autoregression.estimators import table

PAGE = Path(__file__).parent / "reference" / "autoregression.md"


def methods_by_cov_type():
    """Return a row for each entry of the table of estimators."""
    cov_types = list(dict.fromkeys(name for entry in table.ESTIMATORS for name in entry.cov_types))
    rows = [["`method`", "fits", *(f'`"{name}"`' for name in cov_types)]]
    for entry in table.ESTIMATORS:
        marks = ["yes" * (name in entry.cov_types) for name in cov_types]
        rows.append([f'`"{entry.method}"`', "; ".join(entry.models), *marks])
    header, *lines = (f"| {' | '.join(row)} |\n" for row in rows)
    return "".join([header, "|---" * len(rows[0]) + "|\n", *lines])


def updated_page():
    text, old = PAGE.read_text("utf-8"), r"^\| `method` \| fits \|.*\n(?:\|.*\n)*"
    page, count = re.subn(old, methods_by_cov_type(), text, flags=re.M)
    assert count == 1, "The page has lost the header of its table."
    return page


if __name__ == "__main__":
    PAGE.write_text(updated_page(), "utf-8")
