"""Agreement with spatialreg, sna and dense evaluations of the papers' equations."""

import json
from pathlib import Path

import pandas as pd
import pytest

import netreg as nr
from tests.problems import load

TESTS = Path(__file__).parents[1]
CASES = json.loads((TESTS / "data" / "reference.json").read_text())


def model_of(case):
    if isinstance(case["data"], str):
        data, network = load(case["data"], case["directed"])
        if "blank" in case:
            data.loc[case["blank"]["ids"], case["blank"]["column"]] = None
        if "sample" in case:
            network = nr.crawl(network, nodes=case["sample"])
        return nr.sar(case["formula"], data, network, **case.get("options", {}))
    loaded = {name: load(data, case["directed"]) for name, data in case["data"].items()}
    networks = {name: network for name, (_, network) in loaded.items()}
    return nr.sar(case["formula"], loaded["advice"][0], networks)


@pytest.mark.filterwarnings("ignore:Naive least squares is biased", "ignore:This is the fit with")
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    model, options = model_of(case), dict(case.get("fit", {}))
    if "kernel" in options:
        options["kernel"] = TESTS.parents[1] / "shared" / "data" / case["data"] / options["kernel"]
    fit = model.fit(**options)
    assert fit.converged
    assert set(fit.params.index) == set(case["params"])
    errors = (fit.params - pd.Series(case["params"])) / fit.bse
    assert errors.abs().max() < case.get("tolerance", 0.001)
    if "bse" in case:
        assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=case.get("bse_tolerance", 0.01))
    if "llf" in case:
        assert fit.llf == pytest.approx(case["llf"], abs=1e-6)
    if "scale" in case:
        assert fit.scale == pytest.approx(case["scale"], rel=1e-6)


@pytest.mark.parametrize("name", ["columbus_lag", "columbus_durbin"])
def test_impacts(name):
    found = model_of(CASES[name]).fit().impacts()["estimate"].unstack()
    expected = pd.DataFrame(CASES[name]["impacts"])
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_names=False, rtol=1e-6)


def test_the_tests_after_least_squares(columbus):
    table = nr.sar("CRIME ~ INC + HOVAL", *columbus).fit().diagnostics()
    found = table["statistic"].to_dict() | {"moran_z": table.loc["moran", "z"]}
    assert found == pytest.approx(CASES["columbus_lag"]["ols_score_tests"], rel=1e-8)


def test_further_figures_of_spatialreg(columbus):
    """lagsarlm's LMtest; stsls(robust=TRUE); sacsarlm and errorsarlm with Durbin terms."""
    model = model_of(CASES["columbus_lag"])
    assert model.fit().diagnostics().loc["error", "statistic"] == pytest.approx(0.19183844317)
    white = [7.63196108, 0.45763636, 0.17432752, 0.14134033]
    assert model.fit("2sls", cov_type="robust").bse.tolist() == pytest.approx(white)
    durbin = "CRIME ~ INC + HOVAL + W(INC) + W(HOVAL)"
    both, errors = (nr.sar(durbin + lag, *columbus, error="W").fit() for lag in ("+ W(CRIME)", ""))
    assert (both.llf, errors.llf) == pytest.approx((-181.999440636755, -182.23288973686), abs=1e-8)
    assert errors.impacts().loc[("INC", "total"), "estimate"] == pytest.approx(-2.26630360555)


def test_probes_agree_with_spatialreg_on_a_real_social_graph():
    case = CASES["twitch_ptbr"]
    fit = model_of(case).fit(logdet="probes")
    assert ((fit.params - pd.Series(case["params"])) / fit.bse).abs().max() < 0.01
    assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=0.01)
