"""A first small fit in a new process, beside statsmodels': python -m benchmarks.start_up."""

import subprocess
import sys

import numpy as np

from benchmarks.common import machine, median_seconds

ROUNDS = 9
OLS = """
import statsmodels.formula.api as smf
smf.ols("y ~ x", {"y": [1.0, 3, 2, 5], "x": [1.0, 2, 3, 4]}).fit().bse
"""
FITS = {
    "sar": 'nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g)',
    "influence": 'nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g, influence="lambda ~ INC")',
    "gglm": 'nr.gglm("g ~ node.match(CP)", df, g)',
    "node_glm": 'nr.node_glm("CRIME ~ vary(1) + INC", df, g)',
}


def seconds(code):
    command = [sys.executable, "-W", "ignore", "-c", code]
    return median_seconds(lambda: subprocess.run(command, check=True), 1)[0]


if __name__ == "__main__":
    print(machine())
    scripts = {"statsmodels": OLS} | {
        name: f"import netreg as nr; df, g = nr.datasets.columbus(); {model}.fit().bse"
        for name, model in FITS.items()
    }
    rounds = [list(map(seconds, scripts.values())) for _ in range(ROUNDS + 1)]
    times = np.median(rounds[1:], axis=0)  # the first round writes the bytecode
    print("| first fit | seconds | ratio | target |\n|---|---|---|---|")
    for name, time in zip(scripts, times, strict=True):
        print(f"| {name} | {time:.2f} | {time / times[0]:.2f} | 1.5 |")
