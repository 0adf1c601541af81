"""The graph GLM: a checked design that can be fitted with any pooling."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads import saving
from netreg.dyads.absorption.fit import Absorbed
from netreg.dyads.composition import Composition, compose
from netreg.dyads.covariance import COV_TYPES
from netreg.dyads.design.build import GraphDesign, Request, build_graph_design
from netreg.dyads.families.base import Family
from netreg.dyads.families.table import FamilySpec, read_family
from netreg.dyads.fit import estimate, is_pseudo
from netreg.dyads.fit_record import FitRecord, Route, record_of
from netreg.dyads.parameters import define_parameters
from netreg.dyads.pooling.pair_sum import Pairs, check_mutual, units
from netreg.dyads.pooling.plan import MAX_PAIRS, POOLS, Plan
from netreg.dyads.prior import read_prior
from netreg.dyads.results import GraphGLMResults, LabelledPairResults
from netreg.dyads.separation import Separation
from netreg.errors import EstimationError, check_count, check_option, warn
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.progress import task
from netreg.results.base import Model
from netreg.stack import caller_scope
from netreg.storage.container import Saved

MAX_PARAMS = 6000


class GraphGLM(Model):
    """A generalised linear model for the ties, with every pair of nodes an observation.

    Make one with `netreg.gglm` or `GraphGLM.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The graph, or the attribute of its edges that is the response.
    exog_names : list of str
        The parameters. Those after the ``|`` start with ``tie:``.
    """

    def __init__(self, design: GraphDesign, family_spec: FamilySpec, prior: Any = None) -> None:
        self._set_up(design, family_spec)
        layout = design.layout
        parameters = define_parameters(layout, Separation.none(layout.dummies.shape[1]))
        self._name(parameters.names, parameters.terms)
        self._prior = read_prior(prior, self.exog_names)

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        response: Hashable | None = None,
        family: Any = "binomial",
        link: Any = None,
        prior: Any = None,
        id: Hashable | None = None,
        pairs: str | None = None,
        unobserved: Any = None,
        absorb: str | None = None,
        missing: str = "raise",
        max_params: float = MAX_PARAMS,
        progress: bool = True,
    ) -> GraphGLM:
        """Build the model. The arguments are those of `netreg.gglm`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.GraphGLM.from_formula("g ~ node.match(club)", *nr.datasets.karate())
        <GraphGLM: g ~ node.match(club); binomial, logit link; 34 nodes>
        """
        spec = parse(formula)
        read = read_family(family, link, len(spec.parts) > 1)
        _check_limit("max_params", max_params)
        with task("Model", 2, progress):
            request = Request(
                spec, read, response, id, missing, max_params, pairs, unobserved, absorb
            )
            design = build_graph_design(request, data, network, caller_scope())
            model = cls(design, read, prior)
        warn(*design.warnings)
        return model

    def fit(
        self,
        pool: str = "auto",
        *,
        cov_type: str | None = None,
        prior: Any = None,
        maxiter: int = 200,
        max_pairs: float = MAX_PAIRS,
        executor: Any = None,
        progress: bool = True,
    ) -> LabelledPairResults:
        """Estimate the parameters. The model stays as it was.

        Parameters
        ----------
        pool : {"auto", "classes", "quadrature", "none"}
            How the sum over all pairs is taken: over classes of equal nodes, over a quadrature of
            the continuous attributes, or pair by pair. All give the same fit.
        cov_type : {"nonrobust", "HC0", "HC1", "dyadic", "jackknife"}, optional
            The inverse information; a sandwich for independent pairs of any variance; or one of
            two that allow pairs with a node in common to be dependent. The default is "HC1" for
            the Poisson family with amounts, and otherwise "nonrobust".
        prior : (mean, covariance), optional
            In place of the model's.
        maxiter : int
            The most Newton steps.
        max_pairs : int
            The most pairs that one pass may visit. A longer fit is refused at once.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Visits the pairs in place of this process's threads. The fit stays the same.
        progress : bool
            Whether to show a bar if the fit lasts more than two seconds.

        Returns
        -------
        results
            statsmodels results, labelled with pandas.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit().params.round(3)
        Intercept          -3.230
        node.match(club)    2.111
        dtype: float64
        """
        (design := self._graph_design).check_terms()
        check_option("pool", pool, POOLS)
        family = self._family_spec.family
        if cov_type is None:
            cov_type = "HC1" if is_pseudo(family, design.response) else "nonrobust"
        check_option("cov_type", cov_type, COV_TYPES)
        check_count("maxiter", maxiter, 0)
        _check_limit("max_pairs", max_pairs)
        prior = self._prior if prior is None else read_prior(prior, self.exog_names)
        if prior is not None and COV_TYPES[cov_type].meat:
            raise EstimationError(
                f"A posterior assumes independent pairs, and cov_type={cov_type!r} does not. Use "
                'cov_type="nonrobust", or leave out prior=.'
            )
        if prior is not None and design.absorbed:
            raise EstimationError(
                "A prior does not go with absorb=. Write the effects as terms, or leave out prior=."
            )
        with task("Graph GLM", 3, progress):
            if design.absorbed:
                inputs = (design.layout, design.response, family, design.absorbed)
                found, absorption = Absorbed(*inputs, pool, max_pairs).estimate(maxiter)
                route = Route(pool, max_pairs, found.pair_sum, found.pair_sum.points.member)
            else:
                plan, absorption = Plan(self._units[0], pool, max_pairs, executor), None
                found, error = estimate(design.layout, plan, self._units[1], prior, maxiter)
                quickest, classes = plan.quickest(found.pair_sum), plan.partition.classes
                route = Route(pool, max_pairs, quickest, classes, error, plan.wants_rule)
            record, warnings = record_of(found, route, design, cov_type, maxiter, absorption)
        warn(*warnings)
        return self._results(record)

    def composition(self) -> Composition:
        """Return the covariate class composition graph: the nodes pooled by their attributes.

        Returns
        -------
        composition
            With the tables ``classes``, ``pairs`` and ``membership``, and the igraph ``graph``.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).composition().pairs
           source  target  n_pairs  n_ties  response
        0       0       0      136      35      35.0
        1       0       1      289      11      11.0
        2       1       1      136      32      32.0
        """
        design = self._graph_design
        return compose(
            design.attributes, design.layout.design, design.response, design.names.nodes.labels
        )

    def __repr__(self) -> str:
        n = self._graph_design.pair_set.n_nodes
        return f"<GraphGLM: {self.spec}; {self._family_spec}; {n:,} nodes>"

    @classmethod
    def _restore(cls, saved: Saved, version: int) -> LabelledPairResults:
        """A file holds no terms that could be laid out again, so this passes by `__init__`."""
        model = cls.__new__(cls)
        design, family_spec, model._prior, record = saving.restore(saved, version)
        model._set_up(design, family_spec)
        return model._results(record)

    def _results(self, record: FitRecord) -> LabelledPairResults:
        model = copy.copy(self)
        model._name(record.names, record.terms)
        return LabelledPairResults(GraphGLMResults(model, record))

    def _set_up(self, design: GraphDesign, family_spec: FamilySpec) -> None:
        self.spec = design.spec
        self._graph_design = design
        self._family_spec = family_spec
        check_mutual(design.layout.design, family_spec.family)
        self.__dict__.pop("_units", None)

    @cached_property
    def _units(self) -> tuple[Pairs, Family]:
        design = self._graph_design
        return units(design.layout.design, design.response, self._family_spec.family)

    def _name(self, names: Sequence[str], terms: Mapping[str, Sequence[int]]) -> None:
        attribute = self._graph_design.response.attribute
        name = self._graph_design.name if attribute is None else attribute
        response = pd.Series(np.zeros(0), name=name)  # the pairs are never listed
        super().__init__(response, names, terms, self._graph_design.pair_set.n_pairs)


def _check_limit(name: str, value: float) -> None:
    if not isinstance(value, Real) or not value >= 1:
        raise EstimationError(f"{name}={value!r} must be a number, one or more.")
