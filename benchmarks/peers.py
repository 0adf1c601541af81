"""qmle against spatialreg and spreg, on the same data in the same run.

Needs the extra `bench`, and R with spatialreg, spdep and spData. Building the network is not timed,
and each of netreg's fits is the first on its network.
"""

import contextlib
import io
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import netreg as nr
from benchmarks.common import draw_data, machine, median_seconds, standard_problem
from tests.problems import delaunay, followed_by_rank

# The other methods are dense, need a regular grid, or are variants of these.
SYMMETRIC = ("Chebyshev", "MC", "Matrix")


def run_r(script, *arguments):
    command = ["Rscript", Path(__file__).with_name(script), *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def covariates(data):
    return " + ".join(data.columns.drop("y"))


def spatialreg(method, data, network):
    edges = network.to_sparse().tocoo()
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "nodes.csv"), index=False)
        table = pd.DataFrame({"source": edges.row + 1, "target": edges.col + 1})
        table.to_csv(Path(folder, "edges.csv"), index=False)
        output = run_r("lagsarlm.R", folder, f"y ~ {covariates(data)}", method)
    return [float(word.replace("NA", "nan")) for word in output.split()[-3:]]


def spreg(data, network):
    from libpysal.weights import W
    from spreg import ML_Lag

    y, x = data[["y"]].to_numpy(), data.drop(columns="y").to_numpy()
    with contextlib.redirect_stdout(io.StringIO()):
        weights = W.from_sparse(network.to_sparse())
        weights.transform = "r"
        seconds, fit = median_seconds(lambda: ML_Lag(y, x, weights), repeats=1)
    return seconds, float(fit.rho), fit.std_err[-1]


def from_spdata(name):
    with tempfile.TemporaryDirectory() as folder:
        run_r("spdata.R", name, folder)
        data, edges = (pd.read_csv(Path(folder, f"{part}.csv")) for part in ("nodes", "edges"))
    return data, nr.Network.from_edges(edges - 1, data.index, directed=False)


def drawn(network, rho):
    return draw_data(network, rho), network


def ours(data, network):
    return median_seconds(lambda: nr.sar(f"y ~ W(y) + {covariates(data)}", data, network).fit(), 5)


def compare(job, problem, peers):
    """Time netreg before and after each peer, since a shared machine's speed drifts."""
    before, fit = ours(*problem)
    for peer, target in peers.items():
        run = spreg if peer == "spreg" else partial(spatialreg, peer)
        (theirs, rho, se), (after, _) = run(*problem), ours(*problem)
        seconds, before = (before + after) / 2, after
        print(
            f"| {job} | {len(problem[0]):,} | {peer} | {theirs:.2f} | {seconds:.2f} "
            f"| {theirs / seconds:.1f} | {target} | {rho:.5f} ({se:.5f}) "
            f"| {fit.params['W(y)']:.5f} ({fit.bse['W(y)']:.5f}) |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nr.InferenceWarning)
    print(machine())
    print(
        "| job | nodes | peer | its seconds | netreg's | ratio | target | its rho (se) | netreg's |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    each = dict.fromkeys(SYMMETRIC, "")
    compare("elect80", from_spdata("elect80"), each)
    compare("house", from_spdata("house"), each)
    compare("Delaunay map", drawn(delaunay(25_000), 0.85), each | {"MC": 3})
    compare("Delaunay map", drawn(delaunay(200_000), 0.85), each | {"MC": 4, "Matrix": 15})
    compare("directed, with hubs", drawn(followed_by_rank(200_000), 0.4), {"MC": ""})
    compare("directed, random", standard_problem(200_000), {"MC": 20})
    compare("directed, random", standard_problem(5_000), {"spreg": 100})
