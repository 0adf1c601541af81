"""``python -m docs.outputs PAGE ...`` runs each page's examples, and writes their output into it.

What a Python block prints or warns of goes into a text block below it. The figures that it draws
are saved under the names of the images that follow.
"""

import io
import re
import sys
import textwrap
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

from netreg import NetregWarning

EXAMPLE = re.compile(
    r"^(?P<block>```python\n(?P<code>(?s:.*?))^```\n)"
    r"(?:\n```text\n(?s:.*?)^```\n)?"
    r"(?P<images>(?:\n!\[[^]]*\]\(.*\)\n)*)",
    re.MULTILINE,
)


def printed(source, names):
    """Run code. A warning is shown without its file, whose path belongs to one machine."""

    def show(message, kind, *_):
        print(textwrap.fill(f"{kind.__name__}: {message}", 80, subsequent_indent="    "))

    with redirect_stdout(io.StringIO()) as text, warnings.catch_warnings():
        warnings.simplefilter("default", NetregWarning)
        warnings.showwarning = show
        exec(compile(source, "example", "exec"), names)
    return text.getvalue()


def save_figure(figure, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90, bbox_inches="tight", metadata={"Software": None})


def with_outputs(text, folder):
    """Return a page with fresh output. Its figures are saved, relative to the folder."""
    names = {"__name__": "__main__"}

    def run(example):
        lines = printed(example["code"], names).strip("\n").splitlines()
        paths = re.findall(r"\]\((.*)\)\n", example["images"])
        for number, path in zip(plt.get_fignums(), paths, strict=True):
            save_figure(plt.figure(number), folder / path)
        plt.close("all")
        output = "".join(f"{line.rstrip()}\n" for line in lines)
        return example["block"] + f"\n```text\n{output}```\n" * bool(lines) + example["images"]

    return EXAMPLE.sub(run, text)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in map(Path, sys.argv[1:]):
        page.write_text(with_outputs(page.read_text("utf-8"), page.parent), "utf-8")
