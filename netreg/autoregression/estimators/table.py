"""Which estimator fits which model, with which covariance types.

The checks of `fit`, the advice in errors and warnings, the summary's notes and the manual's table
all come from `ESTIMATORS`.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from netreg.autoregression.covariance import types
from netreg.autoregression.design.build import Design
from netreg.autoregression.estimators.adaptive.estimator import fit_adaptive
from netreg.autoregression.estimators.base import Estimate, Options
from netreg.autoregression.estimators.error_model import fit_with_errors
from netreg.autoregression.estimators.iv import fit_2sls, fit_ols, has_instruments
from netreg.autoregression.estimators.lse.search import fit_lse
from netreg.autoregression.estimators.nlse import fit_nlse
from netreg.autoregression.estimators.qmle import fit_qmle
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, check_count, check_option
from netreg.numerics.arrays import Array, generator
from netreg.numerics.plan import METHODS as LOGDETS

LINEAR = "a model without a network effect"
LAG = "a lag model"
ERROR = "a model with autocorrelated errors"
INFLUENCE = "a model with an influence formula"
MULTIVARIATE = "several responses"
CRAWL = "a crawl"


@dataclass(frozen=True)
class Covariance:
    """One `cov_type`: how it is computed, and what the summary says of it.

    Attributes
    ----------
    compute : callable
        Takes an estimate's scores, and returns a covariance that starts with the rows of theta.
    note : str
        Completes "Standard errors come from ...".
    use_t : bool
        Whether the tests follow a t distribution.
    may_be_singular : bool
        White's is, if a node has a column of its own.
    """

    compute: Callable[[Any], Array]
    note: str
    use_t: bool = False
    may_be_singular: bool = False


@dataclass(frozen=True)
class Estimator:
    """One `method`, for the models that one function fits.

    Attributes
    ----------
    options : tuple of str
        Those of "logdet" and "balance" that it reads.
    obstacles : mapping
        Why it cannot fit some other models.
    can_advise : callable
        False for a design that `fit` is sure to refuse.
    """

    method: str
    title: str
    fit: Callable[[Design, Regression, Options], Estimate]
    models: tuple[str, ...]
    cov_types: Mapping[str, Covariance]
    options: tuple[str, ...] = ()
    obstacles: Mapping[str, str] = field(default_factory=dict)
    can_advise: Callable[[Design], bool] = lambda design: True


_EQUAL = "errors of equal variance"
LIKELIHOOD = {
    "nonrobust": Covariance(
        types.nonrobust, f"the expected information, and assume normal {_EQUAL}"
    ),
    "qmle": Covariance(types.non_normal, f"a sandwich that allows non-normal {_EQUAL}"),
    "observed": Covariance(types.observed, f"the observed information, and assume normal {_EQUAL}"),
}
_WHITE = "White's sandwich ({}), and assume independent errors"
ROBUST = {  # for every estimator whose scores are linear in the errors
    "HC0": Covariance(types.hc0, _WHITE.format("HC0"), may_be_singular=True),
    "HC1": Covariance(types.hc1, _WHITE.format("HC1"), may_be_singular=True),
}
SYNONYMS = {"robust": "HC0"}
_USUAL = Covariance(types.nonrobust, f"the usual formula, and assume independent {_EQUAL}")
_LSE = Covariance(types.nonrobust, f"the estimator's own sandwich, and assume {_EQUAL}")
_NLSE = Covariance(types.nonrobust, "Theorem 1 of Ma et al., and assume a small network effect")
_QMLE = Estimator(
    "qmle",
    "quasi-maximum likelihood",
    fit_qmle,
    (LAG, MULTIVARIATE),
    LIKELIHOOD,
    options=("logdet",),
    obstacles={CRAWL: "its likelihood needs the determinant of the whole network"},
)

ESTIMATORS = [  # for one response, the first that fits a model is its default
    _QMLE,
    replace(_QMLE, fit=fit_with_errors, models=(ERROR,)),
    replace(_QMLE, fit=fit_adaptive, models=(INFLUENCE,)),
    Estimator(
        "lse",
        "least squares of Huang et al.",
        fit_lse,
        (LAG, MULTIVARIATE, CRAWL),
        {"nonrobust": _LSE},
        options=("balance",),
    ),
    Estimator(
        "nlse",
        "naive least squares of Ma et al.",
        fit_nlse,
        (LAG,),
        {"nonrobust": _NLSE},
        obstacles={CRAWL: "its standard errors need the mutual ties of the whole network"},
    ),
    Estimator(
        "2sls",
        "two-stage least squares",
        fit_2sls,
        (LAG,),
        ChainMap(ROBUST, {"nonrobust": _USUAL}),
        obstacles={CRAWL: "its instruments are second lags, which reach beyond it"},
        can_advise=has_instruments,
    ),
    Estimator(
        "ols",
        "ordinary least squares",
        fit_ols,
        (LINEAR,),
        ChainMap(ROBUST, {"nonrobust": replace(_USUAL, use_t=True)}),
        obstacles={LAG: "with a lag it is called naive least squares (nlse), and is often biased"},
    ),
]


def model_of(design: Design) -> str:
    """Name the kind of model, as the table does. A crawl may have one response or several."""
    kinds = {
        CRAWL: design.crawled,
        INFLUENCE: design.influence,
        MULTIVARIATE: len(design.spec.responses) > 1,
        ERROR: design.error is not None,
        LAG: design.lags,
    }
    return next((kind for kind, applies in kinds.items() if applies), LINEAR)


def estimators_for(design: Design) -> dict[str, Estimator]:
    """Return the estimators that fit a design, by method. The default is first."""
    model = model_of(design)
    return {entry.method: entry for entry in ESTIMATORS if model in entry.models}


def described(design: Design, method: str, cov_type: str) -> tuple[str, bool]:
    """Return a fit's title and `use_t`. A saved one may be of an entry that this table lacks."""
    if (entry := estimators_for(design).get(method)) is None:
        return "an estimator that is not installed", False
    return entry.title, cov_type in entry.cov_types and entry.cov_types[cov_type].use_t


def checked(design: Design, options: Options) -> Options:
    """Return the options under the table's names, or refuse them and say what works."""
    check_option("logdet", options.logdet, LOGDETS)
    check_count("maxiter", options.maxiter, 0)
    generator(options.seed, "")  # refuses a bad seed, also for an estimator that draws nothing
    method, asked = _name(options.method), _name(options.cov_type)
    if model_of(design) == LINEAR and any(method == entry.method for entry in ESTIMATORS):
        method = "ols"  # which is what each of them does there
    options = replace(options, method=method, cov_type=SYNONYMS.get(asked, asked))
    if fault := _fault(design, options, asked):
        *others, last = _nearest(design, options)
        raise EstimationError(f"{fault} Use {', '.join(others)}{' or ' * bool(others)}{last}.")
    return options


def by_likelihood(design: Design, options: Options) -> str:
    """Spell the change to a fit by "qmle", or return "" if that is no change or not possible."""
    calls = _nearest(design, options, "qmle")
    return calls[0] if calls and options.method != "qmle" else ""


def _name(value: object) -> str:
    """Return the plain text of a string, also of NumPy's or an enum's, or else the type."""
    return str.__str__(value) if isinstance(value, str) else f"<{type(value).__name__}>"


def _nearest(design: Design, options: Options, method: str | None = None) -> list[str]:
    """Spell the fewest changes that lead to a supported call, by one method or by any."""
    calls = []
    for entry in estimators_for(design).values():
        if method not in (None, entry.method) or not entry.can_advise(design):
            continue
        for cov_type in entry.cov_types:
            wanted = {"method": entry.method, "cov_type": cov_type} | _unread(entry, options)
            calls.append([f"{k}={v!r}" for k, v in wanted.items() if v != getattr(options, k)])
    fewest = min(map(len, calls), default=0)
    return [" with ".join(call).replace("'", '"') for call in calls if len(call) == fewest]


def _unread(entry: Estimator, options: Options) -> dict[str, Any]:
    """Return the defaults of the options that were set, but that this estimator ignores."""
    defaults = {"logdet": "auto", "balance": False}.items()
    return {k: v for k, v in defaults if k not in entry.options and getattr(options, k) != v}


def _fault(design: Design, options: Options, asked: str) -> str:
    model, method = model_of(design), options.method
    if (entry := estimators_for(design).get(method)) is None:
        if not (others := [entry for entry in ESTIMATORS if entry.method == method]):
            return f"method={method!r} is not known."
        obstacle = others[0].obstacles.get(model)
        return f"method={method!r} cannot fit {model}{f': {obstacle}' if obstacle else ''}."
    if not any(options.cov_type in other.cov_types for other in ESTIMATORS):
        return f"cov_type={asked!r} is not known."
    if options.cov_type not in entry.cov_types:
        return (
            f"cov_type={asked!r} is not available for {model} by {entry.title}. Its default "
            f"standard errors come from {entry.cov_types['nonrobust'].note}."
        )
    unread = " and ".join(_unread(entry, options))
    return unread and f"The choice of {unread} does not apply to {entry.title} ({method})."
