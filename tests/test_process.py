"""netreg leaves the process around it as it was, and works where that is not in order."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import netreg as nr
from netreg.cli.main import main
from netreg.errors import silenced

LOOP = """
import numpy as np
from netreg.numerics import kernels
print(kernels.column_dots(np.ones((3, 1)), np.full((3, 1), 7.0), (0,)).sum())
"""


def run_loop(cache, start=""):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", start + LOOP], env=settings, capture_output=True)
    assert (done.stdout, done.stderr) == (b"21.0\n", b"")


@pytest.mark.slow
def test_a_full_cache_means_compiling_afresh(tmp_path):
    pytest.importorskip("resource")
    run_loop(tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_afresh_and_then_mended(suffix, tmp_path):
    run_loop(tmp_path)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes((whole := file.read_bytes())[: len(whole) // 2])
    run_loop(tmp_path)
    run_loop(tmp_path)
    assert file.stat().st_size > 0.9 * len(whole)


def test_one_thread_does_not_silence_another():
    began, may_end, before = threading.Event(), threading.Event(), list(warnings.filters)

    def quiet():
        with silenced():
            warnings.warn("hidden", nr.DataWarning, stacklevel=1)
            began.set()
            may_end.wait(30)

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(quiet)
        began.wait(30)
        try:
            with pytest.raises(nr.DataWarning, match="shown"):
                warnings.warn("shown", nr.DataWarning, stacklevel=1)
        finally:
            may_end.set()
        other.result()
    assert warnings.filters == before


def test_threads_leave_no_filter_behind(columbus, tmp_path):
    data, network = columbus
    data.to_excel(book := tmp_path / "nodes.xlsx")
    nx.write_gml(network.to_networkx(), graph := tmp_path / "graph.gml")

    def work(_):
        fit = nr.sar("CRIME ~ W(CRIME) + C(CP) + log(INC)", nr.read_nodes(book), graph).fit()
        return fit.predict(data).sum()

    expected, before = work(0), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(24))) == pytest.approx([expected] * 24)
    assert warnings.filters == before


def test_a_write_protected_file_stays(columbus, tmp_path, capsys):
    (path := tmp_path / "kept.csv").write_text("precious")
    path.chmod(0o444)
    with pytest.raises(nr.FileError, match="write-protected"):
        nr.sar("CRIME ~ INC", *columbus).fit().save(path)
    assert main(["fit", "y ~ x", "--network", "absent.csv", "--output", str(path)]) == 1
    assert "write-protected" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]
