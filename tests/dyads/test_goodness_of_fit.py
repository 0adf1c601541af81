"""Goodness of fit against networkx, and several simulated networks."""

import networkx
import numpy as np
import pandas as pd
import pytest

import netreg as nr
from benchmarks.ties import distance_problem
from netreg.dyads import goodness_of_fit


def counts(values):
    return pd.Series(values, dtype=float).value_counts().to_dict()


def observed(table, name):
    return table.loc[name, "observed"].loc[lambda found: found > 0].to_dict()


@pytest.mark.parametrize("directed", [False, True])
def test_the_observed_counts_are_those_of_networkx(directed, monkeypatch):
    monkeypatch.setattr(goodness_of_fit, "_ENTRIES", 50)
    g = networkx.gnp_random_graph(60, 0.05, 1, directed)
    table = nr.gglm("g ~ 1").fit().gof(10).table
    degrees = (
        {"in-degree": g.in_degree, "out-degree": g.out_degree} if directed else {"degree": g.degree}
    )
    assert list(table.index.unique("statistic")) == [*degrees, "shared partners", "distance"]
    for name, degree in degrees.items():
        assert observed(table, name) == counts([d for _, d in degree])
    shared = [sum(g.has_edge(k, j) for k in g[i]) for i, j in g.edges]
    assert observed(table, "shared partners") == counts(shared)
    lengths = networkx.floyd_warshall_numpy(g)
    pairs = ~np.eye(60, dtype=bool) if directed else np.triu_indices(60, 1)
    assert observed(table, "distance") == counts(lengths[pairs])
    totals = table.groupby("statistic").sum()
    np.testing.assert_allclose(
        totals["mean"].drop("shared partners"), totals["observed"].drop("shared partners")
    )


def test_two_modes_share_partners_within_a_mode():
    data, g = nr.datasets.davis()
    table, matrix = nr.gglm("g ~ 1", data).fit().gof(10).table, g.to_sparse().toarray()[:18, 18:]
    shared = [(m @ m.T)[np.triu_indices(len(m), 1)] for m in (matrix, matrix.T)]
    assert observed(table, "shared partners") == counts(np.concatenate(shared))


def test_the_table_summarises_the_simulated_networks():
    fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    result, drawn = fit.gof(39, seed=4), fit.simulate(39, seed=4)
    assert result.table.equals(fit.gof(39, seed=4).table)
    of_degree_two = np.array([(g.degree() == 2).sum() for g in drawn])
    pvalue = 2 * (1 + np.sum(of_degree_two >= 11)) / 40
    expected = [11, of_degree_two.mean(), *np.quantile(of_degree_two, [0.025, 0.975]), pvalue]
    assert result.table.loc[("degree", 2)].tolist() == pytest.approx(expected)
    assert drawn[0].edges().equals(fit.simulate(seed=4).edges())
    assert "39 simulated networks" in repr(result)
    for call in (lambda: fit.gof(0), lambda: fit.simulate(2.5, seed=0)):
        with pytest.raises(nr.EstimationError, match="nsim"):
            call()


def test_a_true_model_is_seldom_outside_its_band():
    fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    refits = [nr.gglm("g ~ node.match(club)", None, g).fit() for g in fit.simulate(10, seed=0)]
    pvalues = pd.concat([refit.gof(60).table["pvalue"] for refit in refits])
    assert (pvalues < 0.05).mean() < 0.05 < (fit.gof(60).table["pvalue"] < 0.05).mean()


def test_distances_are_sampled_on_a_large_graph(monkeypatch):
    fit = nr.gglm("g ~ node(x, 'absdiff')", *distance_problem(1700)).fit()
    whole = fit.gof(2)
    monkeypatch.setattr(goodness_of_fit, "_ALL_SOURCES", 2 * 10**6)
    sampled = fit.gof(2)
    assert (whole.n_sources, sampled.n_sources < 300) == (1700, True)
    ours, theirs = (own.table.loc["distance", "observed"] / fit.nobs for own in (sampled, whole))
    assert ours.sum() == pytest.approx(1)
    assert (ours - theirs).abs().max() < 0.02


def test_networks_drawn_by_bins_follow_a_distance():
    data, g = distance_problem(3000)
    fit = nr.gglm("g ~ node(x, 'absdiff') + node.match(z)", data, g).fit()
    refits = [
        nr.gglm(fit.model.spec, data, drawn).fit().params for drawn in fit.simulate(6, seed=0)
    ]
    assert ((np.mean(refits, axis=0) - fit.params) / fit.bse).abs().max() < 4 / 6**0.5


def test_the_plot_shows_the_table():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = nr.gglm("g ~ 1", *nr.datasets.les_miserables()).fit().gof(10)
    ax = nr.plot.gof(result, pyplot.subplots()[1], statistic="degree")
    assert ax.lines[1].get_ydata().tolist() == result.table.loc["degree", "observed"].tolist()
    assert nr.plot.gof(result)[-1].get_xticklabels()[-1].get_text() == "none"
    with pytest.raises(nr.EstimationError, match="Name it"):
        nr.plot.gof(result, ax=ax)
    pyplot.close("all")
