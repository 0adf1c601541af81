"""What follows a fit on a million nodes, as ratios to that fit: python -m benchmarks.around."""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import netreg as nr
from benchmarks.common import (
    FORMULA,
    TRUTH,
    TWO_RESPONSES,
    draw_data,
    draw_two_responses,
    in_new_process,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
    standard_problem,
)

N = 10**6


def once(work):
    return median_seconds(work, repeats=1)


def drawn(plot, fit, **options):
    plot(fit, Figure().subplots(), **options).figure.savefig(io.BytesIO(), format="png")


def after_a_fit():
    data, network = standard_problem(N)
    nr.sar(FORMULA, data, network).fit().impacts()  # loads the compiled loops
    unit, fit = median_seconds(lambda: nr.sar(FORMULA, data, network).fit())
    print(f"The fit: {unit:.1f} s, {unit / product_seconds(network):.0f} products")
    plain, gaps = nr.sar("y ~ x1 + x2", data, network).fit(), data.assign(y=data.y[::2])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.netreg"
        jobs = {
            "least squares and its diagnostics": lambda: (
                nr.sar("y ~ x1 + x2", data, network).fit().diagnostics()
            ),
            "2sls": lambda: nr.sar(FORMULA, data, network).fit("2sls"),
            "diagnostics after the lag": fit.diagnostics,
            "lr_test": lambda: fit.lr_test(plain),
            "impacts by node": lambda: fit.impacts(by_node=True),
            "predict": fit.predict,
            "predict half from the other half": lambda: fit.predict(gaps, kind="conditional"),
            "save": lambda: fit.save(path),
            "load": lambda: nr.load(path),
            "plot.moran": lambda: drawn(nr.plot.moran, fit),
            "plot.residuals": lambda: drawn(nr.plot.residuals, fit),
            "plot.network": lambda: drawn(nr.plot.network, fit),
            "plot.network at coordinates": lambda: drawn(
                nr.plot.network, fit, coordinates=data[["x1", "x2"]]
            ),
        }
        for name, job in jobs.items():
            print(f"  {name}: {once(job)[0] / unit:.2f} fits")
        print(f"  the file: {path.stat().st_size / 1e6:.0f} MB")


def with_errors(lag):
    data, network = standard_problem(N)
    formula, truth = ("y ~ x1 + x2", TRUTH | {"W(error)": 0.4})
    if lag:
        formula, truth = FORMULA, truth | {"W(y)": 0.4}
    data["y"] = nr.simulate.response(formula, data, network, error="W", params=truth, seed=1)
    seconds, fit = median_seconds(lambda: nr.sar(formula, data, network, error="W").fit())
    products, worst = (
        seconds / product_seconds(network),
        max(abs(fit.params[k] - v) / fit.bse[k] for k, v in truth.items()),
    )
    print(
        f"{formula}, error: {seconds:.1f} s, {products:.0f} products, {peak_bytes() / 1e9:.2f} GB; "
        f"at most {worst:.1f} standard errors from the truth"
    )


def impacts_cases():
    data, network = standard_problem(N)
    other = nr.simulate.erdos_renyi(N, 5 / N, seed=2)
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(1000, 1000))
    lattice = nr.Network(sparse.kronsum(path, path))
    yield "one network", lambda: nr.sar(FORMULA, data, network).fit()
    yield "one network, by lse", lambda: nr.sar(FORMULA, data, network).fit("lse")
    yield "lagged covariates", lambda: nr.sar(f"{FORMULA} + W(x1) + W(x2)", data, network).fit()
    yield (
        "two networks",
        lambda: nr.sar(f"{FORMULA} + V(y)", data, {"W": network, "V": other}).fit(),
    )
    strong = draw_data(lattice, rho=0.9)
    yield "a lattice at rho 0.9", lambda: nr.sar(FORMULA, strong, lattice).fit()
    yield (
        "each node's influence",
        lambda: nr.sar(
            FORMULA, data.assign(z=np.arange(N) % 7), network, influence="lambda ~ z"
        ).fit(),
    )
    two = draw_two_responses(network)
    yield "two responses", lambda: nr.sar(TWO_RESPONSES, two, network).fit()


def impacts():
    for name, job in impacts_cases():
        unit, fit = once(job)
        seconds, table = once(fit.impacts)
        error = table.attrs["numerical_error"]
        print(f"Impacts, {name}: {seconds:.1f} s, {seconds / unit:.2f} fits, error {error:.2g} SE")


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("error", nr.NetregWarning)
    in_new_process(after_a_fit)
    in_new_process(impacts)
    for lag in (False, True):
        in_new_process(with_errors, lag)
