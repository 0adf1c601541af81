"""The saved format stands by itself: no name in the source reaches a file."""

import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import netreg as nr
from netreg import loading
from netreg.storage import container
from tests.fits import NAMES, SAMPLES, crawls, result

CURRENT = SAMPLES / f"version_{container.VERSION}"
SAVED_FIELDS = {
    *(
        "llf_error",
        "n_iterations",
        "log_sd_error",
        "earlier_network",
        "last_rows",
        "caveats",
        "remarks",
        "sampled",
    ),
    *("asked_pool", "has_prior", "two_parts", "max_params", "attribute", "predictor"),
    *("log_likelihood", "hot_smoothing", "max_rank", "threshold", "dispersion", "intercept"),
    *("direction_guessed", "by_position", "n_starts", "constants", "n_edges"),
}
SAVE_AGAIN = """
import sys, pathlib, netreg as nr
assert pathlib.Path(nr.__file__).parent.parent == pathlib.Path.cwd()
for path in pathlib.Path(sys.argv[1]).glob("*.netreg"):
    nr.load(path).save(path.name)
"""


def content(path):
    """Return a file's record, with the type, shape and values of each array in its place."""

    def filled(entry):
        if entry.get("$") != "array":
            return entry
        array = np.load(archive.open(f"arrays/{entry['number']}.npy"))
        values = " ".join(f"{value:.9g}" for value in array.ravel().tolist())
        return {"$": "array", "content": f"{array.dtype} {array.shape} {values}"}

    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("record.json"), object_hook=filled)


def keys(value, path=""):
    """List the path of every key, with the kind of each value that JSON lacks."""
    if isinstance(value, list):
        return set().union(*(keys(item, path) for item in value))
    if not isinstance(value, dict):
        return {path}
    if value.get("$") in ("range", "index"):  # which of the two holds 0, 1, 2 is up to pandas
        return {f"{path}<labels>"}
    path += f"<{value['$']}>" if "$" in value else ""
    return {path}.union(*(keys(item, f"{path}/{key}") for key, item in value.items()))


@pytest.mark.parametrize("name", [*NAMES, "finished", "unfinished"])
def test_a_new_file_has_the_keys_of_its_versions_sample(name, tmp_path):
    (result(name) if name in NAMES else crawls()[name]).save(tmp_path / "new")
    sample = CURRENT / f"{name.replace(' ', '_')}.netreg"
    assert keys(content(tmp_path / "new")) == keys(content(sample))


@pytest.mark.slow
def test_fields_can_be_renamed_without_a_change_to_the_files(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(nr.__file__).parent, tmp_path / "netreg", ignore=ignored)
    renamed = set()
    for module in tmp_path.rglob("*.py"):
        tree = ast.parse(module.read_text("utf-8"))
        for node in ast.walk(tree):
            for field in ("id", "attr", "arg", "name"):
                if isinstance(name := getattr(node, field, None), str) and name in SAVED_FIELDS:
                    setattr(node, field, f"{name}_renamed")
                    renamed.add(name)
        module.write_text(ast.unparse(tree), "utf-8")
    assert renamed == SAVED_FIELDS
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", SAVE_AGAIN, CURRENT]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for sample in CURRENT.glob("*.netreg"):
        assert content(tmp_path / sample.name) == content(sample)


@pytest.mark.parametrize("name", ["ols", "ties", "node", "finished"])
def test_whatever_restores_a_file_is_told_its_version(name, monkeypatch):
    monkeypatch.setattr(container, "VERSION", container.VERSION + 1)
    for kind in loading._RESTORE:
        monkeypatch.setitem(loading._RESTORE, kind, lambda saved, version: version)
    assert nr.load(SAMPLES / "version_1" / f"{name}.netreg") == 1
