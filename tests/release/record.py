"""Run at a release, as ``python -m tests.release.record``, to record what later ones must keep."""

import json
import warnings
from pathlib import Path

import netreg as nr
from tests.release import program, surface

RELEASES = Path(__file__).parents[1] / "data" / "releases"


def write(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nr.NetregWarning)
    (folder := RELEASES / nr.__version__).mkdir(parents=True)  # never over an earlier record
    write(folder / "surface.json", surface.describe())
    write(folder / "numbers.json", {name: program.run(name) for name in program.STEPS})
