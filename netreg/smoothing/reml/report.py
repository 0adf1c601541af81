"""What the results say about a fit by REML, and how well it predicts a node that is left out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import InferenceWarning, NetregWarning, counted, some
from netreg.numerics.arrays import Array
from netreg.smoothing.coefficients import BACKGROUND, Layout
from netreg.smoothing.design import HOT
from netreg.smoothing.effects import by_node
from netreg.smoothing.predictor import PENALTIES, Predictor
from netreg.smoothing.reml.graph_prior import NEGLIGIBLE, GraphPrior
from netreg.smoothing.reml.search import Round, Smoothing
from netreg.smoothing.solution import Choices

_FLEXIBLE, _ROUGH, _INTERPOLATES = 0.05, 0.2, 0.75  # effective degrees of freedom for each response
_SMOOTH = 0.5  # the correlation of a covariate over the edges
_SKEWED = 1.0  # standard deviations between a parameter's mode and its mean
_LEAST_KEPT = 1e-6  # one less a leverage


def describe_choices(
    smoothing: Smoothing,
    last: Round,
    skew: Array,
    predictors: Sequence[Predictor],
    layout: Layout,
    remarks: Sequence[str],
    warnings: Sequence[NetregWarning],
) -> Choices:
    """Describe the last round. `skew` is each parameter's mean less its mode, over its error."""
    terms, scale = smoothing.terms, last.peak.laplace.joint.likelihood.family.scale
    pairs = list(zip(terms, last.point, strict=False))
    found = {t.name: np.exp(v) * scale * t.unit for t, v in reversed(pairs)}
    smoothings = [
        pd.Series({term.name: found.get(term.name, np.inf) for term in part.terms}, dtype=float)
        for part in predictors
    ]
    is_chosen = any(term.fixed is None for term in terms)
    how = f"smoothing {'chosen by REML' if is_chosen else 'as given'}"
    notes = [
        "Standard errors come from the normal approximation to the posterior"
        f"{', and allow for the choice of the smoothing' * is_chosen}."
    ]
    if terms:
        notes.append("Beside a varying term, the p-value tests that it is the same at all nodes.")
    return Choices(
        smoothing=smoothings[0],
        hot_smoothing=smoothings[1] if len(smoothings) > 1 else None,
        rank_posterior=pd.get_dummies(pd.Series(layout.ranks), dtype=float).T.rename_axis("rank"),
        loop=_left_out_squares(last) if len(predictors) == 1 else np.nan,
        penalty=[PENALTIES["coefficients"], how] * bool(terms),
        notes=(*notes, *_limits(smoothing, last, skew, layout), *remarks),
        warnings=(*warnings, *_interpolation(smoothing, last, layout)),
    )


def _interpolation(smoothing: Smoothing, last: Round, layout: Layout) -> list[InferenceWarning]:
    """A varying slope can imitate Gaussian errors whose variance grows with its covariate."""
    n, edfs = (
        len(smoothing.joint.likelihood.family.y),
        dict(zip(layout.fields, last.field_edf, strict=True)),
    )
    slopes = [name for name, edf in edfs.items() if name != "vary(1)" and edf > _ROUGH * n]
    if not (smoothing.is_gaussian and slopes and last.field_edf.sum() > _INTERPOLATES * n):
        return []
    return [
        InferenceWarning(
            "The fit passes through nearly every response. If the errors' variance grows with the "
            f"covariate, {some(slopes)} takes noise for variation, and its intervals are too "
            "short. Compare a fit in fewer eigenvectors, as in vary(x, k=30)."
        )
    ]


def _limits(smoothing: Smoothing, last: Round, skew: Array, layout: Layout) -> list[str]:
    notes = []
    if far := [name for name, z in zip(layout.parameters, skew, strict=True) if abs(z) > _SKEWED]:
        notes.append(
            f"The posterior is skewed, so that the mode of {some(far)} lies off its centre. The "
            "standard errors include that distance; sample() gives centred and shorter intervals."
        )
    has_noise = smoothing.is_gaussian or smoothing.estimates_dispersion
    if has_noise and last.field_edf.sum() > _FLEXIBLE * len(smoothing.joint.likelihood.family.y):
        notes.append(
            "At full rank, a strong and very smooth variation takes up some of the noise, so the "
            f"{'error variance' if smoothing.is_gaussian else 'dispersion'} may be too low. "
            "Compare a fit in fewer eigenvectors, as in vary(1, k=30)."
        )
    if BACKGROUND in layout.parameters and any(not t.name.startswith(HOT) for t in smoothing.terms):
        notes.append(
            "Outside the hot zones, the hot rate's coefficients are extrapolated, and their "
            "intervals can be too short. Read them where hot_probability is high."
        )
    at_limit = zip(smoothing.terms, last.point <= smoothing.bounds[0], strict=False)
    if held := list({term.name: None for term, is_held in at_limit if is_held}):
        notes.append(
            f"The data ask for more variation in {some(held)} than the prior of hot zones allows. "
            "A dict by term, as smoothing= or hot_smoothing=, sets another amount."
        )
    if (error := last.peak.laplace.error) >= 0.005:
        notes.append(
            "This graph is too densely connected to factorise, so the standard errors at single "
            f"nodes come from random draws. Their numerical error is about {error:.0%}."
        )
    return notes


def about_smooth_covariates(mean: Predictor, adjacency: csr_array) -> list[str]:
    """Name the constant terms that a varying intercept can imitate."""
    if not any(term.name == mean.intercept for term in mean.terms):
        return []
    x, degrees = mean.matrix[:, : len(mean.constants)], adjacency.sum(axis=1)
    x = x - degrees @ x / degrees.sum()
    is_smooth = np.sum(x * (adjacency @ x), axis=0) > _SMOOTH * (degrees @ x**2)
    names = [name for name, smooth in zip(mean.constants, is_smooth, strict=True) if smooth]
    remark = (
        f"Neighbours have similar values of {some(names)}. The varying intercept can imitate such "
        "a covariate, so its interval may be too short."
    )
    return [remark] if names else []


def about_the_graph(graph: GraphPrior, n_vectors: int) -> list[str]:
    """Return the remarks on a graph's communities, its components and its weakest edges."""
    remarks, isolates = [], counted(int(np.sum(graph.sizes == 1)), "isolate")
    if n_vectors:
        remarks.append(
            "This graph is unlike a map, so each coefficient of full rank may also differ between "
            f"its communities, along {counted(n_vectors, 'smooth vector')}. How much it does "
            "is always estimated."
        )
    if len(graph.sizes) > 1:
        remarks.append(
            f"The graph has {len(graph.sizes):,} components, with {isolates} among them. The level "
            "of each is shrunk towards a varying coefficient's mean."
        )
    if graph.n_ignored:
        remarks.append(
            f"Weights under {NEGLIGIBLE:g} of the median count as zero, which concerns "
            f"{counted(graph.n_ignored, 'edge')}."
        )
    return remarks


def left_out_deviance(last: Round) -> float:
    """Return -2 times the sum of log p(y_i | the other responses), by Laplace's approximation."""
    likelihood, etas = last.peak.laplace.joint.likelihood, last.peak.etas
    moves, kept = _without_own_response(last)
    fit = likelihood.value(etas) + likelihood.family.constant().sum()
    return float(np.sum(likelihood.scores(etas) * moves) - np.log(kept).sum() - 2 * fit)


def _left_out_squares(last: Round) -> float:
    """Return the sum of squared Pearson residuals, with each node left out by one Newton step."""
    likelihood = last.peak.laplace.joint.likelihood
    family, etas = likelihood.family, last.peak.etas - _without_own_response(last)[0]
    means = family.mean((etas + likelihood.offsets)[0, likelihood.observed])
    squares = family.trials * (family.y / family.trials - means) ** 2
    return float(np.sum(squares / np.maximum(family.variance(means), 1e-300)))


def _without_own_response(last: Round) -> tuple[Array, Array]:
    """Return how far each node's own response has moved its predictors, and det(I - V W)."""
    joint, weights = last.peak.laplace.joint, last.peak.laplace.weights
    variances = joint.effects.variances(last.covariance)
    kept = (1 + _LEAST_KEPT) * np.eye(len(weights)) - variances.T @ weights.T
    pulls = by_node(variances, joint.likelihood.scores(last.peak.etas))
    moves = np.linalg.solve(kept, pulls.T[:, :, None])[:, :, 0].T
    return moves, np.linalg.det(kept).clip(_LEAST_KEPT)
