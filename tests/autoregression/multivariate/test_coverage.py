"""Short simulations of 95% intervals. benchmarks/crawl_study.py has the long ones.

Each rate is over 1,600 intervals, eight from each replication.
"""

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from tests.multivariate import ALPHA, FORMULA

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::netreg.NetregWarning")]

NAMES = [f"{y}:{term}" for y in ("y1", "y2") for term in ("Intercept", "x", "W(y1)", "W(y2)")]
TRUTH = pd.Series(np.vstack([[1, 1], [2, -1], ALPHA]).T.ravel(), NAMES)


def replications(network):
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(size=network.n_nodes)})
    options = {"params": TRUTH, "scale": [[1, 0.5], [0.5, 2]], "errors": "t5"}
    for seed in range(200):
        yield data.join(nr.simulate.response(FORMULA, data, network, seed=seed, **options))


def coverage(fits):
    return np.mean([np.abs(fit.params - TRUTH) < 1.96 * fit.bse for fit in fits], axis=0)


def test_a_crawl_covers_where_the_induced_subgraph_is_biased():
    network = nr.simulate.dyad_independence(800, 2 / 800, 1 / 800, seed=1)
    sample, tables = nr.crawl(network, size=200), list(replications(network))
    rates = coverage(nr.sar(FORMULA, data, sample).fit() for data in tables)
    assert 0.93 <= rates.mean() <= 0.97
    assert rates.min() > 0.89
    induced = [nr.sar(FORMULA, d.loc[sample.sampled], sample.induced()).fit() for d in tables[:20]]
    assert np.mean([fit.params["y2:W(y2)"] for fit in induced]) < 0.7 * TRUTH["y2:W(y2)"]


def test_qmle_covers():
    network = nr.simulate.erdos_renyi(120, 3 / 120, directed=False, seed=1)
    models = (nr.sar(FORMULA, data, network) for data in replications(network))
    rates = coverage(model.fit("qmle", cov_type="qmle") for model in models)
    assert 0.93 <= rates.mean() <= 0.97
    assert rates.min() > 0.89
