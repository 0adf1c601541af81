"""Ten million nodes and a hundred million edges, from formula to standard errors.

A new process reads the network and the data from a file, so its peak is theirs and the fit's.
"""

import pickle
import tempfile
from pathlib import Path

import netreg as nr
from benchmarks.common import (
    FORMULA,
    in_new_process,
    load,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
    standard_problem,
)


def save_problem(path):
    with path.open("wb") as file:
        pickle.dump(standard_problem(10**7), file, protocol=5)


def measure(path):
    nr.sar(FORMULA, *standard_problem(250_000)).fit()  # loads the compiled loops
    data, network = load(path)
    before = peak_bytes()
    seconds, fit = median_seconds(lambda: nr.sar(FORMULA, data, network).fit(), 1)
    peak, estimate = peak_bytes(), f"{fit.params['W(y)']:.5f} ({fit.bse['W(y)']:.5f})"
    del fit
    print(
        f"{seconds:.1f} s, {seconds / product_seconds(network):.0f} products; rho {estimate}; "
        f"peak {peak / 1e9:.2f} GB (target 6), {before / 1e9:.2f} GB before the fit"
    )


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(save_problem, path := Path(folder, "problem"))
        in_new_process(measure, path)
