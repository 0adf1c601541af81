"""HC2, HC3, clustered and HAC errors of least squares, and how groups= and kernel= are read."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

import netreg as nr
from tests import dense
from tests.problems import FORMULA, draw, random_adjacency

N = 200
IDS = pd.Index([f"n{k}" for k in range(N)], name="name")
MATRIX = random_adjacency(N, seed=1)
GRAPH = pd.DataFrame(MATRIX, IDS, IDS)
DATA = draw([MATRIX], [0.4], seed=1).assign(a=np.arange(N) // 4, b=np.arange(N) % 37).set_axis(IDS)
DATA["y"] += 2 * DATA["x"] + np.sin(DATA["a"]) + np.cos(DATA["b"])
BARTLETT = np.maximum(1 - abs(np.subtract.outer(np.arange(N), np.arange(N))) / 4, 0)
KERNEL = pd.DataFrame(BARTLETT, IDS, IDS)


def second_stage(method):
    """Return the model, the regressors with the lag projected, and the residuals."""
    x, y, w = np.c_[np.ones(N), DATA["x"]], DATA["y"].to_numpy(), dense.normalised(MATRIX)
    if method == "ols":
        return nr.sar("y ~ x", DATA, GRAPH), x, sm.OLS(y, x).fit().resid
    z = np.c_[x, w @ x, w @ w @ x]
    projected = np.c_[x, z @ np.linalg.lstsq(z, w @ y)[0]]
    residuals = y - np.c_[x, w @ y] @ np.linalg.lstsq(projected, y)[0]
    return nr.sar(FORMULA, DATA, GRAPH), projected, residuals


@pytest.mark.parametrize("method", ["ols", "2sls"])
def test_against_statsmodels(method):
    """The residuals are orthogonal to the projected regressors, so they are their own."""
    model, x, e = second_stage(method)
    peer = sm.OLS(e, x)
    for name in ("HC2", "HC3"):
        assert_allclose(
            model.fit(method, cov_type=name).cov_params(), peer.fit(cov_type=name).cov_params()
        )
    fit = model.fit(method, cov_type="cluster", groups="a")
    theirs = peer.fit(cov_type="cluster", cov_kwds={"groups": DATA["a"]})
    assert_allclose(fit.cov_params(), theirs.cov_params())
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 49))
    newey_west = peer.fit(cov_type="HAC", cov_kwds={"maxlags": 3}).cov_params()
    assert_allclose(model.fit(method, cov_type="HAC", kernel=KERNEL).cov_params(), newey_west)


@pytest.mark.parametrize("method", ["ols", "2sls"])
def test_two_ways_count_each_pair_once_and_take_the_smaller_number_of_clusters(method):
    model, x, e = second_stage(method)
    shared = np.any([np.equal.outer(*[DATA[way].to_numpy()] * 2) for way in "ab"], axis=0)
    spread = np.linalg.pinv(x) * e
    expected = spread @ shared @ spread.T * (N - 1) / (N - x.shape[1]) * 37 / 36
    for groups in (["a", "b"], DATA[["b", "a"]], DATA[["a", "b"]].to_numpy(), ("a", DATA["b"])):
        fit = model.fit(method, groups=groups)
        assert_allclose(fit.cov_params(), expected)
    assert_allclose(fit.conf_int()[1], fit.params + stats.t.ppf(0.975, 36) * fit.bse)
    assert "There are 50 and 37 clusters." in " ".join(fit.notes)


def test_a_covariance_with_a_negative_variance_is_mended_and_reported():
    everyone = pd.DataFrame(np.equal.outer(*[np.arange(N) % 2] * 2) == 0, IDS, IDS).astype(float)
    data = DATA.assign(y=DATA["y"] + 10 * (np.arange(N) % 2))
    with pytest.warns(nr.InferenceWarning, match="negative variance"):
        fit = nr.sar("y ~ x", data, GRAPH).fit(kernel=everyone)
    assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-12


@pytest.mark.parametrize("formula", ["y ~ x + C(a)", f"{FORMULA} + C(a)"])
def test_a_dummy_for_each_cluster_has_no_standard_error_to_speak_of(formula):
    with pytest.warns(nr.InferenceWarning, match=r"A column of C\(a\) is zero outside one cluster"):
        fit = nr.sar(formula, DATA, GRAPH).fit(groups="a")
    pvalues = fit.wald_test_terms().table["pvalue"].astype(float)
    assert np.isnan(pvalues["C(a)"])
    assert pvalues["x"] == pytest.approx(fit.pvalues["x"])


def test_two_ways_choose_the_method_that_has_them():
    assert nr.sar(FORMULA, DATA, GRAPH).fit(groups=["a", "b"]).method == "2sls"


@pytest.mark.parametrize("method", ["2sls", "adjusted"])
def test_every_form_of_groups_follows_the_rows(method):
    shuffled = DATA.sample(frac=1, random_state=0)
    expected = nr.sar(FORMULA, DATA, GRAPH).fit(method, cov_type="cluster", groups="a").bse
    model, rooms = nr.sar(FORMULA, shuffled.reset_index(), GRAPH, id="name"), shuffled["a"]
    forms = ["a", ["a"], rooms.to_numpy(), list(rooms), DATA["a"], DATA[["a"]], rooms.astype(str)]
    forms.append(pd.MultiIndex.from_arrays([rooms // 7, rooms % 7]))
    for groups in (*forms, pd.Categorical(rooms, range(99)), pd.to_datetime(rooms, unit="D")):
        assert_allclose(model.fit(method, groups=groups).bse, expected, rtol=1e-6)
    assert_allclose(model.fit(method, cov_kwds={"groups": "a"}).bse, expected, rtol=1e-6)


def test_every_form_of_kernel_follows_the_rows():
    expected = nr.sar(FORMULA, DATA, GRAPH).fit(kernel=KERNEL)
    assert (expected.method, expected.cov_type) == ("2sls", "HAC")
    assert_allclose(
        nr.sar(FORMULA, DATA, GRAPH).fit(kernel=sparse.csr_array(BARTLETT)).bse, expected.bse
    )
    model = nr.sar(FORMULA, DATA.sample(frac=1, random_state=0).reset_index(), GRAPH, id="name")
    edges = KERNEL.rename_axis(index="source", columns="target").stack().reset_index(name="weight")
    for kernel in (KERNEL, edges, edges.query("source != target"), nr.Network(KERNEL)):
        assert_allclose(model.fit(cov_kwds={"kernel": kernel}).bse, expected.bse)
    with pytest.raises(nr.NetworkError, match="have 'k', but no weight"):
        model.fit(kernel=edges.query("weight > 0").rename(columns={"weight": "k"}))
    with pytest.raises(nr.NetworkError, match=r"count half.*\(kernel, ids, directed=False\)"):
        model.fit(kernel=(once := edges.query("source < target")))
    advised = nr.Network.from_edges(once, IDS, directed=False)
    assert_allclose(model.fit(kernel=advised).bse, expected.bse)
    with pytest.raises(nr.NetworkError, match=r"between 0 and 1, but this one has 7\.5"):
        model.fit(kernel=10 * KERNEL)
    with pytest.warns(nr.DataWarning, match="the weight 0.75 with itself"):
        model.fit(kernel=0.75 * KERNEL)


@pytest.mark.filterwarnings("ignore::netreg.DataWarning")
def test_dropped_nodes_leave_the_groups_and_the_kernel():
    kept = IDS.delete([3, 50])
    gaps = DATA.loc[kept].reindex(IDS)
    dropped, whole = (
        nr.sar(FORMULA, gaps, GRAPH, missing="drop"),
        nr.sar(FORMULA, DATA.loc[kept], GRAPH.loc[kept, kept]),
    )
    for groups in ("a", DATA["a"].to_numpy()):
        assert_allclose(dropped.fit(groups=groups).bse, whole.fit(groups="a").bse)
    assert_allclose(dropped.fit(kernel=KERNEL).bse, whole.fit(kernel=KERNEL.loc[kept, kept]).bse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "cluster"}, "needs each node's cluster. Give groups="),
        ({"cov_type": "HAC"}, "Give kernel="),
        ({"cov_type": "robust", "groups": "a"}, "choice of groups does not apply"),
        ({"groups": "aa"}, "not a column of the data. Did you mean 'a'"),
        ({"groups": np.zeros(N)}, "all nodes into one cluster"),
        ({"groups": np.arange(5)}, r"each of the 200 rows.*shape \(5,\)"),
        ({"groups": ["a", "b", "a"]}, "given 3 values"),
        ({"groups": [[1]] * 199 + [[1, 2]]}, "values such as lists"),
        ({"cov_type": "clustered"}, "Did you mean 'cluster'"),
        ({"method": "qmle", "cov_type": "cluster"}, 'method="adjusted"'),
        ({"method": "adjusted", "cov_type": "HAC"}, 'method="2sls"'),
        ({"kernel": "bartlett"}, "A kernel is itself a network"),
        ({"kernel": np.eye(N)}, "The kernel cannot be used"),
        ({"kernel": 1 + 0 * KERNEL}, "no variance.*a narrower kernel"),
        ({"groups": 7}, "takes the name of a column"),
        ({"groups": DATA["a"].drop("n4").reindex(IDS)}, "missing for 1 node: 'n4'"),
        ({"groups": DATA["a"].reset_index(drop=True)}, "index of 'groups' does not say"),
        ({"groups": ["a", "b"], "method": "adjusted"}, 'one set of clusters only.*method="2sls"'),
        ({"groups": "a", "cov_kwds": {"groups": "a"}}, "given twice"),
        ({"cov_kwds": {"maxlags": 2}}, "'groups' or 'kernel'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(FORMULA, DATA, GRAPH).fit(**options)
