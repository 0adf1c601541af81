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
        if "sample" in case:
            network = nr.crawl(network, nodes=case["sample"])
        return nr.sar(case["formula"], data, network)
    loaded = {name: load(data, case["directed"]) for name, data in case["data"].items()}
    networks = {name: network for name, (_, network) in loaded.items()}
    return nr.sar(case["formula"], loaded["advice"][0], networks)


@pytest.mark.filterwarnings("ignore:Naive least squares is biased")
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    fit = model_of(case).fit(**case.get("fit", {}))
    assert fit.converged
    assert set(fit.params.index) == set(case["params"])
    errors = (fit.params - pd.Series(case["params"])) / fit.bse
    assert errors.abs().max() < case.get("tolerance", 0.001)
    if "bse" in case:
        assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=case.get("bse_tolerance", 0.01))
    if "llf" in case:
        assert fit.llf == pytest.approx(case["llf"], abs=1e-6)
        assert fit.scale == pytest.approx(case["scale"], rel=1e-6)


def test_probes_agree_with_spatialreg_on_a_real_social_graph():
    case = CASES["twitch_ptbr"]
    fit = model_of(case).fit(logdet="probes")
    assert ((fit.params - pd.Series(case["params"])) / fit.bse).abs().max() < 0.01
    assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=0.01)
