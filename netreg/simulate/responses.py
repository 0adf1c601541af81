"""Responses drawn from a network autoregression."""

import ast
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.build import build_design
from netreg.autoregression.design.influence import read_influence
from netreg.autoregression.design.process import Process
from netreg.errors import DataError, FormulaError, check_option, some, warn
from netreg.formula.covariates import check_one_part
from netreg.formula.expression import display_name, parse_expression
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import align, named_networks
from netreg.numerics.arrays import Array, Seed, generator
from netreg.progress import stage, task
from netreg.stack import caller_scope

ErrorSampler = Callable[[np.random.Generator, Any], Any]

_DISTRIBUTIONS: dict[str, ErrorSampler] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
    "t5": lambda rng, n: rng.standard_t(5, n) * np.sqrt(3 / 5),
    "t3": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "mixture": lambda rng, n: (
        rng.standard_normal(n) * np.sqrt(np.where(rng.random(n) < 0.1, 5, 5 / 9))
    ),
}


def response(
    formula: str | FormulaSpec,
    data: Any = None,
    network: Any = None,
    *,
    params: Mapping[str, float] | pd.Series,
    influence: str | FormulaSpec | None = None,
    error: str | None = None,
    scale: Any = 1.0,
    errors: str | ErrorSampler = "normal",
    id: Hashable | None = None,
    normalize: str = "row",
    seed: Seed,
    progress: bool = True,
) -> pd.Series | pd.DataFrame:
    """Draw y = (I - sum_l rho_l W_l)^-1 (X beta + offset + e), by an iterative solve.

    With an influence formula, W Lambda takes the place of the sum. Several responses are drawn
    together, from Y = sum_l W_l Y alpha_l + X B + offset + E.

    Parameters
    ----------
    formula, data, network, influence, error, id, normalize, progress
        As in `netreg.sar`. The left side is a plain name, which need not be in the data.
    params : mapping or Series
        Every parameter's value, by the name that a fit gives it.
    scale : float, or for p responses also a (p, p) matrix
        The variance of the errors, or their covariance.
    errors : {"normal", "exponential", "t5", "t3", "mixture"} or callable
        Their distribution: mean 0, variance 1. The mixture is 0.9 N(0, 5/9) + 0.1 N(0, 5). A
        callable takes (generator, n), or for p responses (generator, (n, p)).
    seed : int or Generator

    Returns
    -------
    Series, shape (n,), or DataFrame, shape (n, p)
        Indexed like the data.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> params = {"Intercept": 40, "INC": -1, "W(y)": 0.4}
    >>> df["y"] = nr.simulate.response("y ~ W(y) + INC", df, g, params=params, seed=1)
    """
    spec = parse(formula)
    if not all(isinstance(parse_expression(left), ast.Name) for left in spec.responses):
        raise FormulaError('To draw a response, give it a plain name, as in "y ~ W(y) + x".')
    check_one_part(spec, "To draw responses with fixed effects, add these as an offset(...).")
    root = _root(scale, [display_name(response) for response in spec.responses])
    with task("Response", 2, progress):
        stage("evaluating the formula")
        nodes = align(data, named_networks(network), id)
        adaptive = None if influence is None else read_influence(influence)
        design = build_design(
            spec, nodes, caller_scope(), normalize, "raise", False, adaptive, error
        )
        n, p = design.responses.shape
        process = Process.of(design, _values(params, design.parameter_names))
        _check_stable(process, design)
        stage("solving")
        noise = _draw(errors, generator(seed, "errors"), n if p == 1 else (n, p))
        y = process.responses(root @ noise.reshape(n, p).T)
    warn(*design.warnings)
    drawn = pd.DataFrame(y.T, nodes.table.index, design.response_names)
    return drawn.iloc[:, 0] if p == 1 else drawn


def _root(scale: Any, names: list[str]) -> Array:
    """Return the symmetric square root of the errors' covariance."""
    if isinstance(scale, pd.DataFrame):
        scale = scale.reindex(index=names, columns=names)
    try:
        matrix = np.asarray(scale, np.float64)
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.ndim == 0:
        matrix = np.diag(np.full(len(names), matrix))
    if matrix.shape == (len(names),) * 2 and np.isfinite(matrix).all():
        size = np.sqrt(np.abs(np.diag(matrix)))
        unit = matrix / np.outer(*[np.where(size > 0, size, 1)] * 2)
        values, vectors = np.linalg.eigh(unit)
        if np.allclose(unit, unit.T) and values.min(initial=0) > -1e-12:
            return size[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
    raise DataError(
        f"scale={scale!r} is the errors' variance, and must be zero or more. For several "
        "responses it may be their covariance matrix."
    )


def _check_stable(process: Process, design: Design) -> None:
    normalised = design.normalize != "none"
    for part in (process.feedback, process.errors):
        if part.is_stable(normalised):
            continue
        if part.p > 1:
            raise DataError(
                f"The network effects are outside the stable range: alpha has a spectral radius "
                f"of {part.radius(normalised):.3g}, which must be less than 1."
            )
        if design.influence is None:
            raise DataError(
                f"The network effects {part.alphas.ravel().tolist()} are outside the stable range. "
                "With row-normalised networks, their absolute values must sum to less than 1."
            )
        largest = np.abs(design.influence.expand(process.effects[0])[0]).max()
        raise DataError(
            f"I - W Lambda is singular or unstable: influences of up to {largest:.3g} "
            "feed back without bound. Lower lambda:Intercept, or the attributes' coefficients."
        )


def _values(params: Mapping[str, float] | pd.Series, names: list[str]) -> Array:
    given = pd.Series(params)
    if len(given) != len(names) or set(given.index) != set(names):
        raise DataError(
            f"params must give a value to each of {some(names, 20)} and to nothing else, but it "
            f"has {some(given.index, 20)}."
        )
    values = pd.to_numeric(given[names], errors="coerce").to_numpy(np.float64)
    if not np.isfinite(values).all():
        raise DataError(f"Every value in params must be a finite number: {given.to_dict()}.")
    return values


def _draw(
    errors: str | ErrorSampler, rng: np.random.Generator, size: int | tuple[int, int]
) -> Array:
    if not callable(errors):
        check_option("errors", errors, _DISTRIBUTIONS, DataError)
        errors = _DISTRIBUTIONS[errors]
    noise = np.asarray(errors(rng, size), np.float64)
    shape = size if isinstance(size, tuple) else (size,)
    if noise.shape != shape or not np.isfinite(noise).all():
        raise DataError(
            f"errors(generator, {size}) must return {np.prod(shape):,} finite numbers, of shape "
            f"{shape}."
        )
    return noise
