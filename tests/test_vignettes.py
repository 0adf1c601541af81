"""The vignettes run briefly, and their committed pages are those of the present scripts."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vignettes.support.tables import compare

ROOT = Path(__file__).parents[1]
RENDER = """
import sys
from pathlib import Path
from vignettes.support.render import render
render(*map(Path, sys.argv[1:]))
"""


def without_output(page):
    """Keep the prose, the code and the figures' names."""
    output = r"^```text\n.*?^```$|^(?:\||> |</?details|<summary>)[^\n]*"
    return re.sub(output, "", page.read_text("utf-8"), flags=re.DOTALL | re.M).split()


@pytest.mark.parametrize("script", sorted(ROOT.glob("vignettes/*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_vignette_gives_its_page(script, tmp_path):
    command = [sys.executable, "-c", RENDER, script, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages, name = ROOT / "docs" / "vignettes", f"{script.stem}.md"
    assert without_output(tmp_path / name) == without_output(pages / name), "Run make vignettes."
    figures = {path.name for path in tmp_path.glob("*.png")}
    assert figures == {path.name for path in pages.glob(f"{script.stem}_?.png")} != set()


def test_figures_agree_within_three_errors_of_their_difference_and_the_rounding(capsys):
    # Equal replications: the bias may differ by 3 * sqrt(2) * 0.01 + 0.005 = 0.0474, and a rate
    # near 0.5 by 3 * sqrt(0.25 * 2 / 100) + 0.005 = 0.217.
    ours = pd.DataFrame({"bias": [0.147, 0.148, np.nan], "coverage": [0.61, 0.63, 0.4]})
    ours = ours.assign(bias_mcse=0.01, coverage_mcse=0.05, used=100, failed=0)
    compare(ours, pd.DataFrame({"bias": ["0.10"] * 3, "coverage": "0.40"}), replications=100)
    output = capsys.readouterr().out
    assert re.findall(r"\*\*(.*?)\*\*", output) == ["0.15 (0.10)", "0.63 (0.40)", "nan (0.10)"]
    assert "3 of 6 figures agree" in output
