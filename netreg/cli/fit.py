"""``netreg fit``: from files and a formula to a summary."""

from __future__ import annotations

import inspect
from typing import Any

import netreg.api as api
from netreg.cli.inputs import READING, chosen, network_files, read_inputs
from netreg.cli.outputs import check_targets, write_coefficients
from netreg.dyads.design.terms import TERMS
from netreg.errors import EstimationError
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import DEFAULT_NAME
from netreg.results.tables import check_alpha
from netreg.smoothing.design import VARY
from netreg.stack import without_scope

NOT_CONVERGED = 3
_GENERAL = (*READING, "formula", "model", "output", "save", "alpha")
_OF_MODEL = {
    "sar": ("missing", "influence", "error", "normalize"),
    "gglm": ("missing", "response", "family", "link", "max_params"),
    "node_glm": ("missing", "family", "smoothing", "penalty", "max_rank", "hot_zone"),
}
_OF_FIT = {
    "sar": ("method", "cov_type", "logdet", "balance", "maxiter", "seed"),
    "gglm": ("pool", "cov_type", "max_pairs", "maxiter"),
    "node_glm": ("maxiter",),
}
_AROUND_SAR = ("sample", "design", "impacts", "diagnostics")


def run(options: dict[str, Any]) -> int:
    """Fit, print and write. All that needs no data is checked first."""
    spec, alpha = parse(options["formula"]), options.get("alpha", 0.05)
    family = options.get("model") or _family_of(spec, options)
    _check_options(family, options)
    check_alpha(alpha)
    own_name = spec.responses[0] if family == "gglm" and spec.responses else DEFAULT_NAME
    files = network_files(options["network"], own_name if own_name.isidentifier() else DEFAULT_NAME)
    tables, saved = options.get("output", []), list(chosen(options, "save").values())
    check_targets(tables, saved, [*files.values(), *chosen(options, "nodes").values()])

    data, networks = read_inputs(files, options, signed=family == "gglm")
    with without_scope():
        results = _fit(family, spec, data, networks, options)
        for path in tables:
            write_coefficients(results, path, alpha)
        for path in saved:
            results.save(path)
        print(results.summary(alpha=alpha))
        seed = chosen(options, "seed")
        if "diagnostics" in options:
            _show("Tests for dependence", results.diagnostics(**seed))
        if "impacts" in options:
            whole = networks if "sample" in options else None
            _show("Impacts", results.impacts(alpha=alpha, network=whole, **seed))
    return 0 if results.converged else NOT_CONVERGED


def _family_of(spec: FormulaSpec, options: dict[str, Any]) -> str:
    """Go by the terms. A formula of covariates alone is a GLM if it has a family."""
    factors = [factor for part in spec.parts for term in part.terms for factor in term]
    called = {factor.partition("(")[0] for factor in factors if "(" in factor}
    names = {argument.partition("=")[0] for argument in options["network"] if "=" in argument}
    if VARY in called or "hot_zone" in options:
        return "node_glm"
    of_ties = (called - names) & TERMS.keys() or names & {*spec.responses} or "response" in options
    if of_ties or len(spec.parts) > 1 or (spec.responses == ("g",) and not factors):
        return "gglm"
    return "node_glm" if "family" in options else "sar"


def _check_options(family: str, options: dict[str, Any]) -> None:
    known = {*_GENERAL, *_OF_MODEL[family], *_OF_FIT[family], *_AROUND_SAR * (family == "sar")}
    for name in options.keys() - known:
        raise _not_for(name, f"the model {family}. Leave it out, or choose another with --model")
    if "design" in options and "sample" not in options:
        raise _not_for("design", "a whole network. Pass --sample too")


def _fit(family: str, spec: FormulaSpec, data: Any, networks: Any, options: dict[str, Any]) -> Any:
    if "sample" in options:
        networks = api.crawl(networks, size=options["sample"], **chosen(options, "design", "seed"))
    model = getattr(api, family)(spec, data, networks, **chosen(options, *_OF_MODEL[family]))
    of_fit = chosen(options, *_OF_FIT[family])
    for name in of_fit.keys() - inspect.signature(model.fit).parameters.keys():
        raise _not_for(name, "one response. Leave it out")
    return model.fit(**of_fit)


def _not_for(name: str, what: str) -> EstimationError:
    return EstimationError(f"--{name.replace('_', '-')} does not apply to {what}.")


def _show(title: str, table: Any) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}")
