"""The package as a user gets it."""

import doctest
import inspect
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import netreg as nr

ROOT = Path(__file__).parents[1]
DEMO = """
import sys, netreg as nr
fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus()).fit()
print(fit.summary(), nr.__file__)
print(nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit().summary())
print("loaded:", {"numba", "matplotlib", "igraph", "dask", "networkx"} & set(sys.modules))
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout_and_loads_nothing_heavy(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "netreg", source / "netreg", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    output = python("-c", DEMO, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert "0.4039" in output
    assert "2.1114" in output
    assert str(site) in output
    assert "loaded: set()" in output
    assert (site / "netreg" / "py.typed").exists()


def test_public_functions_have_an_example():
    modules = (nr, nr.simulate, nr.datasets, nr.plot)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    for function in filter(inspect.isfunction, public):
        assert doctest.DocTestParser().get_examples(function.__doc__), function
