"""Which estimator fits which model, with which covariance types.

The checks of `fit`, the advice in errors and warnings, the summary's notes and the manual's table
all come from `ESTIMATORS`.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from netreg.autoregression.covariance import types
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.dependence import read_groups, read_kernel
from netreg.autoregression.estimators.adaptive.estimator import fit_adaptive
from netreg.autoregression.estimators.adjusted.estimator import fit_adjusted
from netreg.autoregression.estimators.base import Estimate, Options
from netreg.autoregression.estimators.error_model import fit_with_errors
from netreg.autoregression.estimators.incomplete import fit_incomplete
from netreg.autoregression.estimators.iv import fit_2sls, fit_ols, has_instruments
from netreg.autoregression.estimators.lse.search import fit_lse
from netreg.autoregression.estimators.nlse import fit_nlse
from netreg.autoregression.estimators.qmle import fit_qmle
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, check_count, check_option, suggestion
from netreg.numerics.arrays import Array, generator
from netreg.numerics.plan import METHODS as LOGDETS

LINEAR = "a model without a network effect"
LAG = "a lag model"
ERROR = "a model with autocorrelated errors"
INFLUENCE = "a model with an influence formula"
MULTIVARIATE = "several responses"
CRAWL = "a crawl"
INCOMPLETE = "a network model with missing outcomes"
DYNAMIC = "a panel whose only lags of the response are in time"

_NEEDS = {
    "groups": "each node's cluster. Give groups= the name of a column",
    "kernel": "a weight for each pair of nearby nodes. Give kernel= a network of such weights",
}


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
    argument : {"", "groups", "kernel"}
        The argument of `fit` that it needs, and that `compute` takes after the scores.
    ways : int
        The most sets of clusters that it takes.
    """

    compute: Callable[..., Array]
    note: str
    use_t: bool = False
    may_be_singular: bool = False
    argument: str = ""
    ways: int = 1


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
    default, robust : str
        The covariance type if none is named, and the one that "robust" stands for.
    absorbs : bool
        Whether it takes absorbed effects, and lags in time.
    conditions : bool
        Whether the lags in time are covariates to it.
    """

    method: str
    title: str
    fit: Callable[[Design, Regression, Options], Estimate]
    models: tuple[str, ...]
    cov_types: Mapping[str, Covariance]
    options: tuple[str, ...] = ()
    obstacles: Mapping[str, str] = field(default_factory=dict)
    can_advise: Callable[[Design], bool] = lambda design: True
    default: str = "nonrobust"
    robust: str = "HC0"
    absorbs: bool = True
    conditions: bool = False


_EQUAL = "errors of equal variance"
LIKELIHOOD = {
    "nonrobust": Covariance(
        types.nonrobust, f"the expected information, and assume normal {_EQUAL}"
    ),
    "qmle": Covariance(types.non_normal, f"a sandwich that allows non-normal {_EQUAL}"),
    "observed": Covariance(types.observed, f"the observed information, and assume normal {_EQUAL}"),
}
_WHITE = "White's sandwich ({}), and assume independent errors"
_CLUSTERED = "a sandwich over clusters, and assume that errors in different ones are independent"
_HC = {"HC0": types.hc0, "HC1": types.hc1, "HC2": types.hc2, "HC3": types.hc3}
ROBUST = {  # for every estimator whose scores are linear in the errors
    **{name: Covariance(hc, _WHITE.format(name), may_be_singular=True) for name, hc in _HC.items()},
    "cluster": Covariance(types.clustered, _CLUSTERED, True, True, "groups", ways=2),
    "HAC": Covariance(
        types.hac,
        "a sandwich with a kernel (HAC), and assume that errors beyond its reach are independent",
        may_be_singular=True,
        argument="kernel",
    ),
}
_UNEQUAL = "a sandwich ({}) that allows unequal variances, and assume independent errors"
_ADJUSTED_HC = {name: Covariance(hc, _UNEQUAL.format(name), True, True) for name, hc in _HC.items()}
_ADJUSTED = Estimator(
    "adjusted",
    "adjusted quasi-maximum likelihood",
    fit_adjusted,
    (LAG, ERROR, INFLUENCE, DYNAMIC),
    {
        "nonrobust": Covariance(types.nonrobust, f"a sandwich, and assume {_EQUAL}", use_t=True),
        **_ADJUSTED_HC,
        "cluster": Covariance(types.own_clusters, _CLUSTERED, True, True, "groups"),
    },
    options=("logdet",),
    obstacles={CRAWL: "its equations need the feedback through the whole network"},
    robust="HC2",
)
_USUAL = Covariance(types.nonrobust, f"the usual formula, and assume independent {_EQUAL}")
_LSE = Covariance(types.nonrobust, f"the estimator's own sandwich, and assume {_EQUAL}")
_NLSE = Covariance(types.nonrobust, "Theorem 1 of Ma et al., and assume a small network effect")
_QMLE = Estimator(
    "qmle",
    "quasi-maximum likelihood",
    fit_qmle,
    (LAG,),
    LIKELIHOOD,
    options=("logdet",),
    obstacles={CRAWL: "its likelihood needs the determinant of the whole network"},
    conditions=True,
)

ESTIMATORS = [  # a model's default is the first that fits it and has the covariance type
    _QMLE,
    replace(_QMLE, fit=fit_with_errors, models=(ERROR,)),
    replace(_QMLE, fit=fit_adaptive, models=(INFLUENCE,), default="qmle"),
    replace(
        _QMLE,
        fit=fit_incomplete,
        models=(INCOMPLETE,),
        cov_types=dict.fromkeys(["observed", "nonrobust"], LIKELIHOOD["observed"]),
        default="observed",
    ),
    _ADJUSTED,
    Estimator(
        "lse",
        "least squares of Huang et al.",
        fit_lse,
        (LAG, MULTIVARIATE, CRAWL),
        {"nonrobust": _LSE},
        options=("balance",),
        absorbs=False,
    ),
    replace(_QMLE, models=(MULTIVARIATE,)),
    replace(_ADJUSTED, models=(MULTIVARIATE,), cov_types=_ADJUSTED_HC, default="HC2"),
    Estimator(
        "nlse",
        "naive least squares of Ma et al.",
        fit_nlse,
        (LAG,),
        {"nonrobust": _NLSE},
        obstacles={CRAWL: "its standard errors need the mutual ties of the whole network"},
        absorbs=False,
    ),
    Estimator(
        "2sls",
        "two-stage least squares",
        fit_2sls,
        (LAG, DYNAMIC),
        ChainMap(ROBUST, {"nonrobust": _USUAL}),
        obstacles={CRAWL: "its instruments are second lags, which reach beyond it"},
        can_advise=has_instruments,
    ),
    Estimator(
        "ols",
        "ordinary least squares",
        fit_ols,
        (LINEAR, DYNAMIC),
        ChainMap(ROBUST, {"nonrobust": replace(_USUAL, use_t=True)}),
        obstacles={LAG: "with a lag it is called naive least squares (nlse), and is often biased"},
        conditions=True,
    ),
]


def model_of(design: Design) -> str:
    """Name the kind of model, as the table does. A crawl may have one response or several."""
    kinds = {
        CRAWL: design.crawled,
        INFLUENCE: design.influence,
        MULTIVARIATE: len(design.spec.responses) > 1,
        INCOMPLETE: design.is_incomplete,
        ERROR: design.error is not None,
        LAG: design.has_network_effect,
        DYNAMIC: design.response_lags,
    }
    return next((kind for kind, applies in kinds.items() if applies), LINEAR)


def estimators_for(design: Design) -> dict[str, Estimator]:
    """Return the estimators that fit a design, by method. The default is first."""
    model = model_of(design)
    entries = [entry for entry in ESTIMATORS if model in entry.models]
    if design.factors or design.backward.any():
        entries = [entry for entry in entries if entry.absorbs]
    if design.factors:
        entries.sort(key=lambda entry: entry is not _ADJUSTED)
    return {entry.method: entry for entry in entries}


def described(design: Design, method: str, cov_type: str) -> tuple[str, bool]:
    """Return a fit's title and `use_t`. A saved one may be of an entry that this table lacks."""
    if (entry := estimators_for(design).get(method)) is None:
        return "an estimator that is not installed", False
    return entry.title, cov_type in entry.cov_types and entry.cov_types[cov_type].use_t


def checked(design: Design, options: Options) -> Options:
    """Return the options as an estimator reads them, or refuse them and say what works."""
    check_option("logdet", options.logdet, LOGDETS)
    check_count("maxiter", options.maxiter, 0)
    generator(options.seed, "")  # refuses a bad seed, also for an estimator that draws nothing
    asked = None if options.cov_type is None else _name(options.cov_type)
    if asked is None and options.groups is not None:
        asked = "cluster"
    elif asked is None and options.kernel is not None:
        asked = "HAC"
    if options.groups is not None and not design.crawled:
        options = replace(options, groups=read_groups(options.groups, design))
    options = _named(design, options, asked)
    if fault := _fault(design, options, asked):
        *others, last = _nearest(design, options)
        raise EstimationError(f"{fault} Use {', '.join(others)}{' or ' * bool(others)}{last}.")
    argument = chosen(design, options)[1].argument
    if argument and getattr(options, argument) is None:
        raise EstimationError(f"cov_type={asked!r} needs {_NEEDS[argument]}.")
    if options.kernel is not None:
        options = replace(options, kernel=read_kernel(options.kernel, design))
    return options


def chosen(design: Design, options: Options) -> tuple[Estimator, Covariance]:
    """Return the entries for options that were checked."""
    estimator = estimators_for(design)[str(options.method)]
    return estimator, estimator.cov_types[str(options.cov_type)]


def by_likelihood(design: Design, options: Options) -> str:
    """Spell the change to a fit by "qmle", or return "" if that is no change or not possible."""
    calls = _nearest(design, options, "qmle")
    return calls[0] if calls and options.method != "qmle" else ""


def change_to(design: Design, options: Options, method: str, cov_type: str) -> str:
    """Spell the change to a method and one of its covariance types, or to "robust"."""
    return " with ".join(_changes(estimators_for(design)[method], cov_type, options))


def _name(value: object) -> str:
    """Return the plain text of a string, also of NumPy's or an enum's, or else the type."""
    return str.__str__(value) if isinstance(value, str) else f"<{type(value).__name__}>"


def _named(design: Design, options: Options, asked: str | None) -> Options:
    """Choose the method and the covariance type that the user left open."""
    entries = list(estimators_for(design).values())
    if options.method is None:
        having = [
            e for e in entries if _serves(e, e.robust if asked == "robust" else asked, options)
        ]
        if not having and asked in ROBUST:  # the refusal then names the nearest robust types
            having = [entry for entry in entries if entry.robust in entry.cov_types]
        method = next(iter(having), entries[0]).method
    else:
        method = _name(options.method)
    known = [entry for entry in (*entries, *ESTIMATORS) if entry.method == method]
    robust = known[0].robust if known else entries[0].robust
    if (known and model_of(design) == LINEAR) or (method, model_of(design)) == ("qmle", DYNAMIC):
        method = "ols"  # which is what each of them does there
    default = estimators_for(design).get(method, entries[0]).default
    cov_type = default if asked is None else robust if asked == "robust" else asked
    return replace(options, method=method, cov_type=cov_type)


def _serves(entry: Estimator, cov_type: str | None, options: Options) -> bool:
    """Say whether an estimator has a covariance type, for as many sets of clusters as are given."""
    if (found := entry.cov_types.get(str(cov_type))) is None:
        return False
    return found.argument != "groups" or options.groups is None or len(options.groups) <= found.ways


def _nearest(design: Design, options: Options, method: str | None = None) -> list[str]:
    """Spell the fewest changes that lead to a supported call, by one method or by any."""
    calls = [
        _changes(entry, name, options)
        for entry in estimators_for(design).values()
        if method in (None, entry.method) and entry.can_advise(design)
        for name, cov_type in entry.cov_types.items()
        if _serves(entry, name, options)
        if not cov_type.argument
        or name == options.cov_type
        or getattr(options, cov_type.argument) is not None
    ]
    fewest = min(map(len, calls), default=0)
    return [" with ".join(call) for call in calls if len(call) == fewest]


def _changes(entry: Estimator, cov_type: str, options: Options) -> list[str]:
    wanted = {"method": entry.method, "cov_type": cov_type}
    changes = {k: v for k, v in wanted.items() if v != getattr(options, k)}
    changes |= _unread(entry, entry.robust if cov_type == "robust" else cov_type, options)
    return [f"{k}={v!r}".replace("'", '"') for k, v in changes.items()]


def _unread(entry: Estimator, cov_type: str, options: Options) -> dict[str, Any]:
    """Return the defaults of the options that were set, but that this call would ignore."""
    defaults = {"logdet": "auto", "balance": False}.items()
    unread = {k: v for k, v in defaults if k not in entry.options and getattr(options, k) != v}
    others = (name for name in _NEEDS if name != entry.cov_types[cov_type].argument)
    return unread | {name: None for name in others if getattr(options, name) is not None}


def _fault(design: Design, options: Options, asked: str | None) -> str:
    model, method, cov_type = model_of(design), options.method, str(options.cov_type)
    if (entry := estimators_for(design).get(str(method))) is None:
        if not (others := [entry for entry in ESTIMATORS if entry.method == method]):
            return f"method={method!r} is not known."
        if model in others[0].models:
            return f"method={method!r} takes neither absorbed effects nor lags in time."
        obstacle = others[0].obstacles.get(model)
        return f"method={method!r} cannot fit {model}{f': {obstacle}' if obstacle else ''}."
    if cov_type not in (known := {name for other in ESTIMATORS for name in other.cov_types}):
        return f"cov_type={asked!r} is not known.{suggestion(asked, [*known, 'robust'])}"
    if cov_type not in entry.cov_types:
        needs = {CRAWL: "the whole network", INCOMPLETE: "every outcome"}.get(model)
        whole = f" Robust and clustered errors need {needs}." * bool(needs)
        return (
            f"cov_type={asked!r} is not available for {model} by method={method!r}. Its "
            f"default standard errors come from {entry.cov_types[entry.default].note}.{whole}"
        )
    if unread := " and ".join(_unread(entry, cov_type, options)):
        return f"The choice of {unread} does not apply to {method} with cov_type={cov_type!r}."
    if options.groups is not None and len(options.groups) > entry.cov_types[cov_type].ways:
        return f"method={method!r} takes one set of clusters only, so keep one if you can."
    return ""
