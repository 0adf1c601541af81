"""Run vignettes, and write them with their output as the pages of docs/vignettes.

python -m vignettes.support.render --full [NAME ...]
"""

import sys
from itertools import groupby
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt

from docs.outputs import printed, save_figure

VIGNETTES = Path(__file__).parents[1]
PAGES = VIGNETTES.parent / "docs" / "vignettes"
FOLDED = 45  # rows, beyond which a table opens on a click


def render(script, folder):
    """Write a script's page and its figures into the folder."""
    sys.path.insert(0, str(script.parent))
    plt.switch_backend("agg")
    folder.mkdir(parents=True, exist_ok=True)
    parts = [f"<!-- Written from vignettes/{script.name} by make vignettes. Edit that script. -->"]
    names, n_figures = {"__name__": "__main__"}, 0
    for cell in jupytext.read(script).cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("../docs/", "../"))
            continue
        parts += [f"```python\n{cell.source}\n```", *_blocks(printed(cell.source, names))]
        for figure in map(plt.figure, plt.get_fignums()):
            n_figures += 1
            name = f"{script.stem}_{n_figures}.png"
            save_figure(figure, folder / name)
            parts.append(f"![Figure {n_figures}]({name})")
        plt.close("all")
    (folder / f"{script.stem}.md").write_text("\n\n".join(parts) + "\n", "utf-8")


def _blocks(output):
    """Tables and verdicts are Markdown already. All else is shown as it was printed."""
    for start, lines in groupby(
        output.splitlines(), lambda x: x[:1] if x[:1] in "|>" and x else ""
    ):
        text = "\n".join(line.rstrip() for line in lines).strip("\n")
        if not start and text:
            yield f"```text\n{text}\n```"
        elif (rows := text.count("\n") - 1) > FOLDED:
            yield f"<details markdown>\n<summary>All {rows} rows</summary>\n\n{text}\n\n</details>"
        elif text:
            yield text


if __name__ == "__main__":
    if "--full" not in sys.argv:
        sys.exit("The pages show full runs. Pass --full.")
    chosen = [VIGNETTES / f"{name}.py" for name in sys.argv[1:] if name != "--full"]
    for path in chosen or sorted(VIGNETTES.glob("*.py")):
        render(path, PAGES)
