"""Short forms of the study in benchmarks/panel_coverage.py."""

import pytest
from scipy import stats

from benchmarks.panel_coverage import row

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::netreg.NetregWarning")]
COUNT = 100


@pytest.mark.parametrize(
    "design",
    [
        *("groups", "static", "static, unbalanced", "dynamic", "dynamic, gaps"),
        *("missing, lag", "missing, Durbin", "missing, error model"),
    ],
)
def test_intervals_cover(design):
    rates = row(design, COUNT).drop("long-run total", errors="ignore")  # whose misses must warn
    assert rates.pop("no root") < 0.05
    assert rates.pop("warns") < 0.1
    assert rates.min() >= stats.binom.ppf(0.0005, COUNT, 0.95) / COUNT, rates


@pytest.mark.parametrize(("design", "term"), [("groups", "W(y)"), ("dynamic", "lag(y)")])
def test_those_of_the_likelihood_do_not_and_it_warns(design, term):
    rates = row(f"{design} by qmle", 20)
    assert rates[term] < 0.3
    assert rates["warns"] == 1
