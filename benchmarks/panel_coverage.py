"""Coverage with absorbed effects, in panels, and with missing outcomes.

python -m benchmarks.panel_coverage [REPLICATIONS] [DESIGN ...]

Each network is fixed, and all else is drawn anew. A fit without a root counts as a miss.
"""

import os
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import netreg as nr
from tests import panels
from tests.panels import DYNAMIC, IDS, SLOPES, STATIC
from tests.problems import classes

rooms_and_ties, a_map = cache(classes), cache(partial(panels.triangulation, 200))


@cache
def complete_groups(count):
    rooms = rooms_and_ties(count)[0]
    return rooms, nr.Network(1 * (rooms[:, None] == rooms))


def groups(rng, ties=rooms_and_ties, rho=0.4, lam=0.0, **options):
    rooms, network = ties()
    data, formula = panels.draw_groups(network, rooms, rng, rho, lam), "y ~ x1 + x2"
    model = nr.sar(
        formula + " + W(y)" * bool(rho) + " | room", data, network, error="W" if lam else None
    )
    return model.fit(**options), {"W(y)": rho, "W(error)": lam}


def panel(rng, kind="balanced", gamma=0.0, delta=0.0, serial=0.0, spread=0.0, **options):
    errors = {"serial": serial, "sd": np.exp(spread * np.random.default_rng(0).normal(size=200))}
    data = panels.draw_panel(a_map(), 5, rng, 0.4, gamma, delta, kind=kind, **errors)
    fit = nr.sar(DYNAMIC if gamma else STATIC, data, a_map(), **IDS).fit(**options)
    return fit, {"W(y)": 0.4, "lag(y)": gamma, "W(lag(y))": delta}


def incomplete(rng, rho=0.0, lam=0.0, theta=0.0, missing="keep"):
    data = panels.draw_incomplete(a_map(), rng, rho, lam, theta)
    formula = "y ~ x1 + x2" + " + W(y)" * bool(rho) + " + W(x1)" * bool(theta)
    fit = nr.sar(formula, data, a_map(), error="W" if lam else None, missing=missing).fit()
    return fit, {"W(y)": rho, "W(error)": lam, "W(x1)": theta}


dynamic = partial(panel, gamma=0.5, delta=-0.1)
DESIGNS = {
    "groups": groups,
    "groups, robust": partial(groups, cov_type="robust"),
    "groups, error model": partial(groups, rho=0.0, lam=0.4),
    "40 complete groups": partial(groups, ties=partial(complete_groups, 40)),
    "400 complete groups": partial(groups, ties=partial(complete_groups, 400)),
    "groups by qmle": partial(groups, method="qmle"),
    "static": panel,
    "static, unbalanced": partial(panel, kind="holes"),
    "static, clustered": partial(panel, serial=0.5, cov_type="cluster", groups="id"),
    "dynamic": dynamic,
    "dynamic, entry and exit": partial(dynamic, kind="spells"),
    "dynamic, gaps": partial(dynamic, kind="holes"),
    "dynamic, unequal variances": partial(dynamic, spread=0.4, cov_type="robust"),
    "dynamic, persistent": partial(panel, gamma=0.9, delta=-0.36),
    "dynamic by qmle": partial(dynamic, method="qmle"),
    "missing, lag": partial(incomplete, rho=0.4),
    "missing, Durbin": partial(incomplete, rho=0.4, theta=0.5),
    "missing, error model": partial(incomplete, lam=0.4),
    "missing, dropped": partial(incomplete, rho=0.4, missing="drop"),
}


@cache
def long_run():
    """The direct and the total impact of x1 in the dynamic design."""
    w = panels.mean_among(a_map().to_sparse(), np.ones(200, bool)).toarray()
    inverse = np.linalg.inv((1 - 0.5) * np.eye(200) - (0.4 - 0.1) * w)
    return np.array([np.trace(inverse), inverse.sum()]) / 200


def replication(design, number):
    fit, truth = DESIGNS[design](np.random.default_rng([zlib.crc32(design.encode()), number]))
    truth = pd.Series({name: value for name, value in (truth | SLOPES).items() if value})
    lower, upper = fit.conf_int().loc[truth.index].T.to_numpy()
    covers = (lower < truth) & (truth < upper) & fit.converged
    if design == "dynamic":
        with warnings.catch_warnings(record=True, action="always") as said:
            table = fit.impacts().loc[("x1", "long-run")].loc[["direct", "total"]]
        found = (table["lower"] < long_run()) & (long_run() < table["upper"]) & fit.converged
        covers = pd.concat([covers, found.add_prefix("long-run ")])
        covers["long run covers or warns"] = found.all() or bool(said)
    rates = {"no root": not fit.converged, "warns": fit.notes[0].startswith("Warning")}
    return covers.to_dict() | rates


def row(design, replications):
    warnings.simplefilter("ignore", nr.NetregWarning)
    return pd.DataFrame(replication(design, k) for k in range(replications)).mean()


if __name__ == "__main__":
    count, chosen = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, sys.argv[2:] or DESIGNS
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers, which take a core each
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for design, rates in zip(
            chosen, pool.map(partial(row, replications=count), chosen), strict=True
        ):
            print(f"{design}: {', '.join(f'{k} {v:.3f}' for k, v in rates.items())}", flush=True)
