"""A node GLM by REML: from the design to a start, and from the search to the solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netreg.errors import EstimationError, InferenceWarning, NetregWarning
from netreg.numerics.arrays import Array
from netreg.smoothing.basis import Basis, constant_basis, make_basis
from netreg.smoothing.coefficients import Layout, effects_of
from netreg.smoothing.design import HOT, Terms, VaryingDesign
from netreg.smoothing.families import Family, FamilySpec, overdispersion_warnings
from netreg.smoothing.hot_zones import upper_quartile
from netreg.smoothing.joint import Joint, posterior_mean
from netreg.smoothing.mode import PenalisedLikelihood, fit_plain
from netreg.smoothing.predictor import Predictor, make_predictor
from netreg.smoothing.preparation import (
    about_the_basis,
    check_size,
    check_terms,
    checked_family,
    level,
    similarities,
    without_fields,
)
from netreg.smoothing.ranks.selection import Selector
from netreg.smoothing.reml.communities import with_communities
from netreg.smoothing.reml.graph_prior import GraphPrior
from netreg.smoothing.reml.report import (
    about_smooth_covariates,
    about_the_graph,
    describe_choices,
    left_out_deviance,
)
from netreg.smoothing.reml.search import Round, Smoothing, evaluate, search
from netreg.smoothing.reml.terms import (
    OF_HOT_RATE,
    OF_MEAN,
    OF_ODDS,
    SmoothTerm,
    response_unit,
    smooth_terms,
)
from netreg.smoothing.settings import Settings
from netreg.smoothing.solution import Solution

_WEAK_SPREAD = 2.5  # of the normal prior on a mixture's other coefficients
_TOLERANCE, _TOLERANCE_WITH_DRAWS = 1e-5, 1e-3
_ROUGH = 0.1  # the tolerance of a fit that only serves a warning
_LAST_DRAWS = 128
_LOW_DISPERSION = 0.05
_MAY_HIDE_NOISE = 0.05  # effective degrees of freedom for each response
_MOST_NODES, _NEAR_LIMIT = 0.75, 0.9  # shares of the nodes, and of the highest sigma


@dataclass(frozen=True)
class RemlSolution(Solution):
    """With the point at which the search ended, from which the tests of variation begin."""

    problem: RemlProblem
    smoothing: Smoothing
    point: Array


@dataclass(frozen=True)
class RemlProblem:
    """The checked predictors. `graph` is None unless a term has the full rank."""

    design: VaryingDesign
    settings: Settings
    family: Family
    predictors: tuple[Predictor, ...]
    layout: Layout
    terms: tuple[SmoothTerm, ...]
    graph: GraphPrior | None
    remarks: tuple[str, ...]
    warnings: tuple[NetregWarning, ...]

    def solve(self, maxiter: int) -> RemlSolution:
        """Choose the smoothing, and find the posterior's mode."""
        try:
            smoothing, last, converged = self._search(maxiter)
            if last.peak.laplace.error:
                last = evaluate(smoothing, last.point, last.peak, _LAST_DRAWS)
            joint, theta = last.peak.laplace.joint, last.peak.theta
            _check_precision(last)
            covariance = last.corrected(smoothing)
            variances = joint.effects.variances(covariance)
            centre = posterior_mean(joint, theta, variances, last.peak.laplace)
            gain, history, remarks = np.nan, np.zeros(0), self.remarks
            warnings = self._overdispersion(last, maxiter)
            if len(self.predictors) > 1:
                gain, remarks = self._gain_of_zones(left_out_deviance(last), maxiter)
                history = last.peak.history + joint.likelihood.family.constant().sum()
                warnings += self._misplaced_states(last) if gain > 0 else []
        except np.linalg.LinAlgError as error:
            raise EstimationError(
                "The smoothing cannot be computed: the data say almost nothing about a "
                "coefficient, or have almost no noise, or the weights differ by many orders of "
                "magnitude. Make some terms constant, or give them a low rank, as in vary(x, k=8)."
            ) from error
        shift = joint.effects.split(centre - theta)[0]
        skew = self.layout.named(shift / np.sqrt(np.diag(covariance.shared)))
        return RemlSolution(
            joint=joint,
            theta=theta,
            covariance=covariance,
            centre=centre,
            predictors=self.predictors,
            layout=self.layout,
            edf=last.edf,
            field_edf=last.field_edf,
            converged=converged,
            history=history,
            gain=gain,
            choices=describe_choices(
                smoothing, last, skew, self.predictors, self.layout, remarks, warnings
            ),
            problem=self,
            smoothing=smoothing,
            point=last.point,
        )

    def _search(self, maxiter: int, roughly: bool = False) -> tuple[Smoothing, Round, bool]:
        spec, design = self.settings.family_spec, self.design
        family, constant = self._constant_fit(maxiter)
        likelihood, effects = without_fields(design, family, self.predictors)
        fields, sizes = effects_of(design, self.layout)[0], _sizes(self.predictors)
        covariates = fields.covariates / np.reshape([sizes[k] for k in self.layout.fields], (-1, 1))
        effects = replace(effects, covariates=covariates, owners=fields.owners)
        theta, weak = np.zeros(effects.n_shared + covariates.size), np.zeros(effects.n_shared)
        theta[self.predictors[0].columns([1] * len(design.mean.varying))] = constant
        if len(self.predictors) > 1:
            weak[list(self.layout.parameters.values())] = _WEAK_SPREAD**-2
            self._part_the_states(theta, family, effects.times(theta)[0] + likelihood.offsets[0])
        graph = self.graph.precision if self.layout.fields and self.graph else None
        joint = Joint(likelihood, effects, np.diag(weak), graph, np.zeros(len(covariates)))
        smoothing = Smoothing(
            joint, self.terms, spec.estimates_dispersion, response_unit(design, family)
        )
        is_exact = graph is None or graph.factorises(len(covariates))
        tolerance = _ROUGH if roughly else _TOLERANCE if is_exact else _TOLERANCE_WITH_DRAWS
        points = [smoothing.first_point()]
        if len(self.predictors) > 1 and spec.estimates_dispersion:
            # The dispersion of one state can be so high that it never lets the two part.
            points.append(np.append(points[0][:-1], -np.log(_LOW_DISPERSION)))
        ends = [search(smoothing, point, theta, maxiter, tolerance) for point in points]
        if len(ends) > 1:
            ends.sort(key=lambda end: (not end[1], round(left_out_deviance(end[0]))))
        return smoothing, *ends[0]

    def _constant_fit(self, maxiter: int) -> tuple[Family, Array]:
        """Fit the GLM in which nothing varies. If an estimate is infinite there, it is anywhere."""
        mean, rows = self.predictors[0], self.design.observed
        terms = tuple(replace(term, ranks=np.array([1, term.width])) for term in mean.terms)
        constant = replace(mean, terms=terms).cut([1] * len(terms))
        selector = Selector(constant, 0.0, (np.ones(1),) * len(terms), self.settings.selection)
        estimates, offset = self.settings.family_spec.estimates_dispersion, self.design.offset[rows]
        likelihood = PenalisedLikelihood(
            self.family, estimates, rows, offset + mean.shift, selector
        )
        mode = fit_plain(likelihood, maxiter)
        family = mode.family
        if estimates:  # near zero, the search would have no slope to follow
            family = replace(family, dispersion=max(family.dispersion / 2, _LOW_DISPERSION))
        return family, mode.theta

    def _part_the_states(self, theta: Array, family: Family, eta: Array) -> None:
        """Begin with the upper quartile of the observed rates as hot, as Upton does."""
        means, places = family.mean(eta[self.design.observed]), self.layout.parameters
        hot = upper_quartile(family.y / means)
        high, low = ((family.y[rows].sum() + 1) / (means[rows].sum() + 1) for rows in (hot, ~hot))
        theta[places["background"]] = np.log(low)
        moves = np.log(high), special.logit((hot.sum() + 1) / (len(hot) + 2))
        for predictor, move in zip(self.predictors, moves, strict=True):
            if predictor.intercept is not None:
                theta[places[predictor.intercept]] += move

    def _overdispersion(self, last: Round, maxiter: int) -> list[InferenceWarning]:
        """A field can take up the counts' excess variance, so ask the negative binomial."""
        is_flexible = last.field_edf.sum() > _MAY_HIDE_NOISE * len(self.family.y)
        is_poisson = self.settings.family_spec.name == "poisson" and self.design.zone is None
        if not (is_poisson and is_flexible):
            return []
        spec = FamilySpec("negative_binomial")
        other = replace(
            self,
            settings=replace(self.settings, family_spec=spec),
            family=checked_family(self.design, spec),
        )
        family = other._search(maxiter, roughly=True)[1].peak.laplace.joint.likelihood.family
        ratio = 1 + family.dispersion * family.y.mean()
        fault = "this fit takes their noise for variation over the graph"
        return overdispersion_warnings(ratio, len(family.y), fault)

    def _misplaced_states(self, last: Round) -> list[InferenceWarning]:
        """At one mode a rough rate serves both states, and the background a few low counts."""
        share = last.peak.laplace.joint.likelihood.hot(last.peak.etas).mean()
        is_rough = any(
            term.name == self.predictors[0].intercept and sigma > _NEAR_LIMIT * term.largest
            for term, sigma in zip(self.terms, np.exp(-last.point / 2), strict=False)
            if term.fixed is None
        )
        warning = InferenceWarning(
            f"The hot zones hold {share:.0%} of the nodes, and their rate varies about as much as "
            "its prior allows, so it may have taken the place of the zones. The estimates and "
            "their intervals would then be wrong. Compare a fit whose main formula has a constant "
            "intercept in place of vary(1)."
        )
        return [warning] if is_rough and share > _MOST_NODES else []

    def _gain_of_zones(self, deviance: float, maxiter: int) -> tuple[float, tuple[str, ...]]:
        """Return how much the zones lower the deviance of left-out nodes, and the remarks."""
        gain = left_out_deviance(self._without_zones(OF_MEAN)._search(maxiter)[1]) - deviance
        if gain > 0:
            return gain, self.remarks
        gain = left_out_deviance(self._without_zones(OF_HOT_RATE)._search(maxiter)[1]) - deviance
        remark = (
            "The fit without hot_zone=, whose rate may vary more roughly, predicts a count that is "
            "left out as well or better. The zones describe these counts, but are not needed."
        )
        return gain, (*self.remarks, *[remark] * (gain > 0))

    def _without_zones(self, prior: tuple[float, float]) -> RemlProblem:
        design, mean = replace(self.design, zone=None), self.predictors[:1]
        fields = [name for name in self.layout.fields if not name.startswith(HOT)]
        layout = Layout.of(
            mean, self.layout.vectors, self.layout.nodes, fields, self.layout.communities
        )
        terms = smooth_terms(design, self.settings, self.family, mean, [prior], layout, self.graph)
        return replace(self, design=design, predictors=mean, layout=layout, terms=terms)


def set_up_reml(design: VaryingDesign, settings: Settings) -> RemlProblem:
    """Scale the graph's Laplacian, find any eigenvectors, and build and check the predictors."""
    labels, rows = design.nodes.labels, design.observed
    family = checked_family(design, settings.family_spec)
    truncated = [term for term in design.varying if term.rank is not None]
    fields = [term.name for term in design.varying if term.rank is None]
    ranks = [term.rank or 1 for term in design.varying]
    check_size(len(labels), sum(ranks))
    adjacency, remarks = similarities(design)
    basis = make_basis(adjacency, ranks, 1)
    graph = GraphPrior.of(adjacency, labels, rows) if fields else None
    of_fields = constant_basis(basis.laplacian, basis.components)
    if graph is not None:
        of_fields = with_communities(of_fields, graph, len(fields))
    predictors = [_predictor(terms, basis, of_fields, rows) for terms in design.parts]
    if design.mean.intercept:
        predictors[0] = replace(predictors[0], shift=level(family, design.offset[rows]))
    layout = Layout.of(predictors, basis.vectors, labels, fields, of_fields.vectors)
    priors = [OF_MEAN] if design.zone is None else [OF_HOT_RATE, OF_ODDS]
    terms = smooth_terms(design, settings, family, predictors, priors, layout, graph)
    more, warnings = about_the_basis([term for term in truncated if term.rank != 1], basis, 1)
    remarks += more + (about_the_graph(graph, len(of_fields.values) - 1) if graph else [])
    remarks += about_smooth_covariates(predictors[0], adjacency)
    return RemlProblem(
        design,
        settings,
        family,
        tuple(predictors),
        layout,
        terms,
        graph,
        tuple(remarks),
        tuple(warnings),
    )


def _predictor(terms: Terms, basis: Basis, of_fields: Basis, observed: Array | slice) -> Predictor:
    bases = [of_fields if term.rank is None else basis for term in terms.varying]
    ranks = [
        of_fields.cuts if term.rank is None else np.array([basis.rank_for(term.rank)])
        for term in terms.varying
    ]
    predictor = make_predictor(terms, ranks, bases, "coefficients")
    check_terms(predictor, predictor.matrix[observed])
    return predictor


def _check_precision(last: Round) -> None:
    """Where the data outweigh the prior by too many digits, a field no longer sums to zero."""
    joint = last.peak.laplace.joint
    if joint.graph is not None:
        means = joint.effects.split(last.peak.theta)[1][:, joint.graph.summed].mean(axis=1)
        if not np.all(means**2 <= 1e-4 * np.diagonal(last.covariance.local).mean(axis=0)):
            raise np.linalg.LinAlgError("rounding has spoilt the solves")


def _sizes(predictors: Sequence[Predictor]) -> dict[str, float]:
    return {term.name: term.size for part in predictors for term in part.terms}
