"""The mode against mgcv, statsmodels and dense equations; LOOP against refits; invariance."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests.problems import TESTS, load
from tests.streets import city, spectrum, streets

pytestmark = pytest.mark.filterwarnings("ignore:The chosen smoothing shrinks")

DATA, NETWORK = city(150, n_zones=0)
DATA = DATA.assign(level=np.log(DATA.rate) + DATA.c, many=DATA.y > 1, size=np.exp(DATA.c / 5))
RESPONSES = {"gaussian": "level", "binomial": "many", "poisson": "y"}
RIGHT = "vary(1, k=7) + vary(a, k=4) + b + offset(log(size))"


def test_reference():
    case = json.loads((TESTS / "data" / "reference_node_glm.json").read_text())["chicago_smooth"]
    fit = nr.node_glm(case["formula"], *load(case["data"], False), **case["options"]).fit()
    assert (fit.deviance, fit.edf) == pytest.approx((case["deviance"], case["edf"]), rel=1e-8)
    assert_allclose(fit.fittedvalues[:5], case["first_fitted"], rtol=1e-8)


@pytest.mark.parametrize("penalty", ["predictor", "coefficients"])
@pytest.mark.parametrize("family", [*RESPONSES, "nb"])
def test_dense_equations_with_missing_responses_and_weights(family, penalty):
    network, seen = nr.similarity(NETWORK, "length"), np.arange(150) % 7 > 0
    data = DATA.assign(
        a=3 * DATA.a + 1, r=DATA[RESPONSES.get(family, "y")].astype(float).where(seen)
    )
    law = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial}.get(
        family, sm.families.Poisson
    )()
    law = sm.families.NegativeBinomial(alpha=0.3) if family == "nb" else law
    fit = nr.node_glm(
        f"r ~ {RIGHT}", data, network, family=law, smoothing=0.7, penalty=penalty
    ).fit()

    laplacian, values, vectors = spectrum(network)
    x = np.c_[vectors[:, :7], data.a.to_numpy()[:, None] * vectors[:, :4], data.b]
    rough = np.diag(np.r_[values[:7], values[:4], 0])
    if penalty == "predictor":
        rough[:11, :11] = x[:, :11].T @ laplacian @ x[:, :11]
    theta, offset, y = np.zeros(12), np.log(data["size"].to_numpy()), data.r.to_numpy()[seen]
    for _ in range(60):
        mean = law.fitted(x @ theta + offset)[seen]
        information = (x[seen].T * law.weights(mean)) @ x[seen]
        score = x[seen].T @ (law.weights(mean) * law.link.deriv(mean) * (y - mean))
        theta += np.linalg.solve(information + 0.7 * rough, score - 0.7 * rough @ theta)
    inverse = np.linalg.inv(information + 0.7 * rough)
    edf, deviance = np.trace(inverse @ information), law.deviance(y, mean)
    scale = deviance / (seen.sum() - edf) if family == "gaussian" else 1
    assert (fit.edf, fit.deviance, fit.scale) == pytest.approx((edf, deviance, scale), rel=1e-7)
    assert fit.llf == pytest.approx(law.loglike(y, mean, scale=scale), rel=1e-7)
    assert_allclose(fit.fittedvalues, law.fitted(x @ theta + offset), atol=1e-7)
    assert (fit.params["b"], fit.bse["b"]) == pytest.approx(
        (theta[-1], np.sqrt(scale * inverse[-1, -1]))
    )
    for term, block, k in (("vary(1)", slice(7), 7), ("vary(a)", slice(7, 11), 4)):
        table, basis = fit.coefficients()[term], vectors[:, :k]
        assert_allclose(table.estimate, basis @ theta[block], atol=1e-7)
        assert_allclose(
            table.se**2, scale * np.diag(basis @ inverse[block, block] @ basis.T), rtol=1e-6
        )
        assert fit.params[term] == pytest.approx(table.estimate.mean())
    assert (fit.nobs, fit.resid.isna().tolist()) == (seen.sum(), (~seen).tolist())


def test_without_varying_terms_it_is_the_plain_glm():
    data = DATA.assign(y=np.random.default_rng(0).negative_binomial(2, 2 / (2 + DATA.rate)))
    fit = nr.node_glm("y ~ a + b", data, NETWORK, family="negative_binomial").fit()
    expected = smf.negativebinomial("y ~ a + b", data).fit(method="newton", disp=0)
    assert_allclose([*fit.params, fit.dispersion], expected.params, atol=1e-4)
    assert fit.aic == pytest.approx(expected.aic)
    data["misses"] = 1 + np.arange(150) % 4
    fit = nr.node_glm("cbind(y, misses) ~ a", data, NETWORK, family="binomial").fit()
    expected = smf.glm("y + misses ~ a", data, family=sm.families.Binomial()).fit()
    assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse], atol=1e-6)
    assert (fit.deviance, fit.llf) == pytest.approx((expected.deviance, expected.llf))


@pytest.mark.parametrize(("family", "tolerance"), [("gaussian", 1e-8), ("poisson", 0.03)])
@pytest.mark.slow
def test_loop_is_the_error_of_actual_refits(family, tolerance):
    data, network = city(60, n_zones=0)
    data["y"] = np.random.default_rng(0).poisson(10 * np.sqrt(data.rate)).astype(float)

    def fit(table):
        return nr.node_glm(
            "y ~ vary(1, k=6) + vary(a, k=3) + b", table, network, family=family, smoothing=0.1
        ).fit()

    means = np.array(
        [fit(data.assign(y=data.y.mask(data.index == v))).fittedvalues[v] for v in range(60)]
    )
    press = np.sum((data.y - means) ** 2 / (means if family == "poisson" else 1))
    assert fit(data).loop == pytest.approx(press, rel=tolerance)


@pytest.mark.parametrize("penalty", ["predictor", "coefficients"])
def test_the_chosen_smoothing_has_the_least_loop_and_can_be_given_again(penalty):
    def fit(smoothing):
        return nr.node_glm(
            "level ~ vary(1, k=25) + vary(I(9 * a), k=9)",
            DATA,
            NETWORK,
            smoothing=smoothing,
            penalty=penalty,
        ).fit()

    best = fit("auto")
    assert best.loop < min(fit(factor * best.smoothing).loop for factor in (0.6, 1.6))
    assert_allclose(fit(best.smoothing).fittedvalues, best.fittedvalues)


@given(st.integers(0, 1000), st.sampled_from(list(RESPONSES)))
def test_order_labels_and_units_do_not_matter(seed, family):
    formula, rng = f"{RESPONSES[family]} ~ vary(1) + vary(a) + b", np.random.default_rng(seed)
    names, edges = rng.permutation(150).astype(str), NETWORK.to_sparse().tocoo()
    network = nr.Network.from_edges(np.c_[names[edges.row], names[edges.col]], directed=False)
    data = (
        DATA.assign(a=DATA.a * 1e5, b=DATA.b / 1e4 + 3)
        .set_axis(names)
        .sample(frac=1, random_state=seed)
    )
    base, other = (
        nr.node_glm(formula, *given, family=family, max_rank=8).fit()
        for given in ((DATA, NETWORK), (data, network))
    )
    assert other.ranks.equals(base.ranks)
    assert_allclose(other.fittedvalues[names], base.fittedvalues, atol=1e-6)
    assert_allclose(
        other.coefficients()["vary(a)"].loc[names] * 1e5, base.coefficients()["vary(a)"], atol=1e-6
    )


@pytest.mark.slow
def test_intervals_cover_coefficients_from_the_prior():
    """150 replications of 150 intervals, which share 12 coefficients."""
    data, network = streets(150)
    _, values, vectors = spectrum(network)
    rng, covered = np.random.default_rng(0), []
    data["a"] = rng.normal(size=150)
    for _ in range(150):
        fields = vectors[:, 1:6] @ (rng.normal(size=(5, 2)) / np.sqrt(4 * values[1:6, None]))
        data["y"] = rng.poisson(np.exp(1 + fields[:, 0] + fields[:, 1] * data.a))
        model = nr.node_glm(
            "y ~ vary(1, k=6) + vary(a, k=6)",
            data,
            network,
            family="poisson",
            smoothing=4,
            penalty="coefficients",
        )
        table = model.fit().coefficients()
        low, high = (table.xs(bound, axis=1, level=1) for bound in ("lower", "upper"))
        covered.append((low < fields + np.array([1, 0])) & (high > fields + np.array([1, 0])))
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_plain_glms_summary_speaks_of_no_smoothing():
    text = str(nr.node_glm("y ~ a + b", DATA, NETWORK, family="nb").fit().summary()).lower()
    assert "deviance explained" in text
    assert not any(word in text for word in ("penalty", "posterior", "loop", "effective"))


def test_loop_is_shown_only_where_it_is_exact():
    gaussian, counts = (
        nr.node_glm("y ~ vary(1, k=9) + a", DATA, NETWORK, family=family, smoothing=1).fit()
        for family in ("gaussian", "nb")
    )
    assert "Leave-one-out RSS" in str(gaussian.summary())
    assert "Leave-one-out" not in str(counts.summary())
    assert "dispersion takes the fitted means as known" in " ".join(counts.notes)


def test_the_summary_has_one_line_for_each_varying_term():
    data = DATA.assign(z=list("uvw") * 50)
    before = data.copy()
    fit = nr.node_glm("level ~ vary(1, k=20) + vary(z, k=3) + b", data, NETWORK).fit()
    lines = str(fit.summary()).splitlines()
    rows = [line.split()[:2] for line in lines if line.startswith("vary")]
    assert rows == [["vary(1)", "20"], ["vary(z)[T.v]", "3"], ["vary(z)[T.w]", "3"]]
    assert max(map(len, lines)) <= 80
    for text in (
        fit.summary().as_html(),
        fit.summary().as_latex(),
        fit.summary2(),
        summary_col([fit]),
    ):
        assert "vary(z)" in str(text)
    assert fit.t_test("b = 0").tvalue.item() == pytest.approx(fit.tvalues["b"])
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(data, before)
