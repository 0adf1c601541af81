"""The maximum of the quasi-likelihood under every link, as in section 4.2 of Zou et al."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netreg import progress
from netreg.autoregression.adaptive.baseline import Baseline
from netreg.autoregression.adaptive.objective import Objective, Problem
from netreg.autoregression.adaptive.search import Summit, maximise
from netreg.autoregression.design.influence_links import EVERY_LINK, InfluenceLink
from netreg.numerics.logdet.nodewise.base import NodewiseDeterminant


def compare_links(
    problem: Problem, logdet: str, maxiter: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a row for each link, the most likely first. All share their probes."""
    progress.stage("plain fit")
    baseline = Baseline.of(problem, logdet, rng)
    summits = {}
    for link in EVERY_LINK:
        progress.stage(f"{link} link")
        summits[link] = maximise(problem, link, baseline, maxiter)
    n_probes = max(summit.accuracy.n_probes for summit in summits.values())
    values = [
        summit.point.value
        if summit.accuracy.n_probes == n_probes
        else _again(problem, link, baseline.determinant, summit)
        for link, summit in summits.items()
    ]
    table = pd.DataFrame(
        {
            "llf": values,
            "behind": np.max(values) - np.array(values),
            "converged": [summit.converged for summit in summits.values()],
            "at_boundary": [summit.at_boundary for summit in summits.values()],
        },
        pd.Index(map(str, summits), name="link"),
    )
    return table.sort_values("behind", kind="stable")


def _again(
    problem: Problem, link: InfluenceLink, determinant: NodewiseDeterminant, summit: Summit
) -> float:
    """Return the value under the probes that later searches have added."""
    return (Objective(problem, link, determinant).at(summit.point.theta) or summit.point).value
