"""The node GLM: a checked design and its basis."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import EstimationError, check_count, check_option, warn
from netreg.formula.encode import check_distinct
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import align, named_networks
from netreg.numerics.threads import blas_aside
from netreg.progress import stage, task
from netreg.results.base import LabelledResults, Model
from netreg.smoothing import saving
from netreg.smoothing.coefficients import BACKGROUND
from netreg.smoothing.design import VaryingDesign, build_varying_design
from netreg.smoothing.families import read_family
from netreg.smoothing.fit_record import record_of
from netreg.smoothing.reml.fit import set_up_reml
from netreg.smoothing.results import NodeGLMResults
from netreg.smoothing.settings import LOOP, REML, Settings
from netreg.smoothing.solution import Problem, working
from netreg.smoothing.upton import set_up_ranks
from netreg.stack import caller_scope
from netreg.storage.container import Saved


class NodeGLM(Model):
    """A GLM whose coefficients vary smoothly over a graph.

    Make one with `netreg.node_glm` or `NodeGLM.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The response.
    exog_names : list of str
        The constant columns and the varying terms; then those of the hot zones, and "background".
    """

    def __init__(self, design: VaryingDesign, settings: Settings) -> None:
        names: list[str] = []
        terms: dict[str, tuple[int, ...]] = {}
        for part in design.parts:
            terms |= {t: tuple(len(names) + k for k in c) for t, c in part.constants.terms.items()}
            names += part.constants.names
            terms |= {
                f"mean of {term.name}": (len(names) + k,) for k, term in enumerate(part.varying)
            }
            names += [term.name for term in part.varying]
        names += [BACKGROUND] * (design.zone is not None)
        check_distinct(names)
        response = pd.Series(design.responses[:, 0], design.nodes.labels, name=design.response_name)
        super().__init__(response, names, terms, int(response.count()))
        self.spec, self._design, self._settings = design.spec, design, settings
        self._given = design.nodes

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the data's columns, which only the plots read."""
        return vars(self) | {"_given": self._design.nodes}

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        family: Any = "gaussian",
        link: Any = None,
        smoothing: Any = "auto",
        penalty: str | None = None,
        hot_zone: str | FormulaSpec | bool | None = None,
        hot_smoothing: Any = None,
        max_rank: int | None = None,
        selection: dict[str, Any] | None = None,
        id: Hashable | None = None,
        missing: str = "raise",
        progress: bool = True,
    ) -> NodeGLM:
        """Build the model. The arguments are those of `netreg.node_glm`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.NodeGLM.from_formula("CRIME ~ vary(1) + INC", *nr.datasets.columbus())
        <NodeGLM: CRIME ~ vary(1) + INC; 49 nodes>
        """
        if isinstance(hot_zone, bool | np.bool_):
            hot_zone = "~ vary(1)" if hot_zone else None
        spec, zone = parse(formula), None if hot_zone is None else parse(hot_zone)
        choices = (smoothing, None if zone is None else hot_smoothing, penalty, max_rank, selection)
        settings = Settings.read(read_family(family, link), *choices)
        if zone is not None and not settings.family_spec.is_count:
            raise EstimationError(
                'Hot zones are for counts. Use family="poisson" or "negative_binomial".'
            )
        with task("Model", 2, progress):
            stage("evaluating the formula")
            nodes = align(data, named_networks(network), id, needs_direction=False)
            design = build_varying_design(spec, zone, nodes, caller_scope(), missing)
            stage("the graph's Laplacian")
            if settings.method == REML and not design.varying:  # there is nothing to smooth
                settings = replace(settings, method=LOOP, smoothing="auto", hot_smoothing="auto")
            model = cls(design, settings)
            model._given = replace(nodes, table=nodes.table.copy(), networks={})
            warnings = (*model._setup.warnings, *design.warnings)
        warn(*warnings)
        return model

    def fit(
        self, *, cov_type: str = "nonrobust", maxiter: int = 200, progress: bool = True
    ) -> LabelledResults:
        """Choose what is left to choose, and find the posterior's mode. The model stays as it was.

        Parameters
        ----------
        cov_type : {"nonrobust", "robust"}
            The second gives `bse` by a sandwich, which does not rely on the family's variance.
            It serves the constant terms and the tests of variation, not `coefficients()`.
        maxiter : int
            The most steps of each search.
        progress : bool
            Whether to show a bar if the fit lasts more than two seconds.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.node_glm("CRIME ~ vary(1, k=5) + INC", *nr.datasets.columbus()).fit().ranks.to_dict()
        {'vary(1)': 5}
        """
        check_count("maxiter", maxiter, 0)
        check_option("cov_type", cov_type, ("nonrobust", "robust"))
        earlier = (*self._setup.warnings, *self._design.warnings)
        with working("Node GLM", progress):
            solution = self._setup.solve(maxiter)
            record, warnings = record_of(
                solution, self._settings, earlier, cov_type == "robust", maxiter
            )
        results = NodeGLMResults(self, self._design, self._settings, record)
        results._solution = solution
        warn(*warnings)
        return LabelledResults(results)

    @classmethod
    def _restore(cls, saved: Saved, version: int) -> LabelledResults:
        design, settings, record, tests = saving.restore(saved, version)
        results = NodeGLMResults(cls(design, settings), design, settings, record)
        results._variation = tests
        return LabelledResults(results)

    @cached_property
    def _setup(self) -> Problem:
        """The work on the graph, which the model of a saved fit does only if it is needed."""
        set_up = set_up_reml if self._settings.method == REML else set_up_ranks
        with blas_aside(True):
            return set_up(self._design, self._settings)

    def __repr__(self) -> str:
        return f"<NodeGLM: {self.spec}; {len(self._design.nodes.labels):,} nodes>"
