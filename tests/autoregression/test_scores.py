"""The scores' parts, and the one formula for their variance."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.autoregression.covariance import likelihood, scores, types
from netreg.autoregression.covariance.scores import LinearPart, QuadraticPart, Scores
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.partialling import reduce_design
from netreg.numerics.traces import exact_traces
from tests.panels import IDS, draw_panel
from tests.problems import FORMULA, draw, random_adjacency


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.slow
def test_the_variance_formula_against_simulation(p):
    """Two responses share a factor, so that their errors are uncorrelated but not independent."""
    rng, n, draws = np.random.default_rng(0), 6, 1_000_000
    matrices = np.array([rng.normal(size=(n, n)) + np.eye(n), np.eye(n)])
    columns, linear = rng.normal(1, 1, size=(n, 3)), rng.uniform(0, 1, size=(3, p, 3))
    quadratic = rng.uniform(0, 1, size=(3, p, p, 2)) * np.arange(3)[:, None, None, None]
    size = rng.choice([0.2, 1.4], size=(draws, n, 1)) if p > 1 else 1
    errors = (rng.exponential(size=(draws, n, p)) - 1) * size
    # d: draw; i, j: nodes; r, s: errors; c: column; g: matrix; k: score
    drawn = np.einsum("dir,ic,krc->dk", errors, columns, linear, optimize=True)
    forms = [errors.swapaxes(1, 2) @ matrix @ errors for matrix in matrices]
    drawn += np.einsum("gdrs,krsg->dk", forms, quadratic)

    traces = exact_traces(lambda z: ([matrices[0] @ z], [matrices[0].T @ z]), np.arange(n))
    part = LinearPart(linear, columns.T @ columns, lambda: (columns, errors.reshape(-1, p)))
    found = Scores(np.eye(3), part, QuadraticPart(quadratic, traces.with_identity()))
    assert_allclose(types.non_normal(found), np.cov(drawn.T), rtol=0.03)
    assert not np.allclose(types.nonrobust(found), np.cov(drawn.T), rtol=0.3)


def model_for(kind):
    graph = random_adjacency(200, seed=1)
    if kind == table.DYNAMIC:
        data = draw_panel(nr.Network(graph), 3, np.random.default_rng(1), gamma=0.3)
        return nr.sar("y ~ lag(y) + x1 + W(x1)", data, graph, **IDS)
    data = draw([graph], [0.4], seed=1).assign(y2=3 * draw([graph], [0.2], seed=2)["y"])
    formula = {table.LINEAR: "y ~ x", table.MULTIVARIATE: "y + y2 ~ W(y) + W(y2) + x"}
    options = {table.ERROR: {"error": "W"}, table.INFLUENCE: {"influence": "lambda ~ x"}}
    network = nr.crawl(graph, size=100) if kind == table.CRAWL else graph
    return nr.sar(formula.get(kind, FORMULA), data, network, **options.get(kind, {}))


@pytest.mark.parametrize(
    ("entry", "kind"),
    [
        (entry, kind)
        for entry in table.ESTIMATORS
        for kind in entry.models
        if kind != table.INCOMPLETE
    ],
    ids=lambda value: getattr(value, "method", value),
)
def test_every_estimator_returns_parts_that_belong_together(entry, kind):
    """The likelihood with missing outcomes has no such parts, but its curvature alone."""
    model = model_for(kind)
    design = model._design
    if kind == table.DYNAMIC and entry.conditions:
        design = design.given_the_past()
    estimate = entry.fit(design, reduce_design(design), Options(entry.method))
    found = estimate.scores
    columns, errors = found.linear.by_node()
    assert_allclose(columns.T @ columns, found.linear.gram, atol=1e-9 * found.linear.gram.max())
    sampled = errors[model._design.observed]
    assert_allclose(sampled.T @ sampled / len(sampled), np.eye(errors.shape[1]), atol=0.02)
    if not isinstance(found, likelihood.LikelihoodScores):  # whose linear parts are not observed
        values = found.linear.contributions().sum(axis=0)
        assert np.abs(values / np.sqrt(np.diag(found.variance))).max() < 1e-5


@pytest.mark.parametrize(
    ("call", "needed"),
    [
        ({"cov_type": "nonrobust"}, {"_linear_loadings"}),
        ({"cov_type": "qmle"}, {"_linear_loadings", "_cumulants"}),
        ({"cov_type": "observed"}, set()),
        ({"method": "2sls"}, set()),
        ({"method": "2sls", "cov_type": "HC0"}, {"contributions"}),
    ],
)
def test_only_the_covariance_that_is_asked_for_is_computed(call, needed, monkeypatch):
    called = set()

    def watch(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: called.add(name) or function(*a))

    watch(likelihood.LikelihoodScores, "_linear_loadings")
    watch(scores, "_cumulants")
    watch(LinearPart, "contributions")
    model_for(table.LAG).fit(**call)
    assert called == needed


def test_a_new_entry_is_all_that_a_new_estimator_needs(monkeypatch, tmp_path):
    model, known = model_for(table.LAG), table.estimators_for(model_for(table.LAG)._design)["2sls"]
    added = replace(known, method="other", title="another estimator")
    monkeypatch.setattr(table, "ESTIMATORS", [*table.ESTIMATORS, added])
    model.fit("other", cov_type="HC1").save(tmp_path / "fit")
    fit = nr.load(tmp_path / "fit")
    assert "another estimator (other)" in str(fit.summary())
    assert_allclose(fit.impacts(), model.fit("2sls", cov_type="HC1").impacts())
    with pytest.raises(nr.EstimationError, match='method="2sls" or method="other"'):
        model.fit("lse", cov_type="HC1")
