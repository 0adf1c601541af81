"""``netreg fit``: from files and a formula to a summary."""

import inspect
import json
import math
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

import netreg.api as api
from netreg.dyads.design.terms import TERMS
from netreg.errors import EstimationError, FileError, NetworkError, collected_warnings, warn
from netreg.files.ids import find_ids
from netreg.files.nodes import read_nodes
from netreg.files.paths import as_path, check_unprotected, replacing
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import DEFAULT_NAME
from netreg.network.core import Network, from_reading
from netreg.network.mismatch import position_warnings
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.read import on_nodes, read_file
from netreg.results.markup import spreadsheet_text
from netreg.results.tables import check_alpha
from netreg.smoothing.design import VARY
from netreg.stack import without_scope

NOT_CONVERGED = 3
_OF_BOTH = ("sep", "decimal", "encoding")
_OF_NODES = ("text", "na_values", "sheet", "layer", "nodes_skip", "nodes_header")
_OF_NETWORKS = ("directed", "weight", "source", "target", "header", "format", "skip", "comments")
READING = ("network", "nodes", "id", *_OF_BOTH, *_OF_NODES, *_OF_NETWORKS)
_GENERAL = (*READING, "formula", "model", "output", "save", "alpha")
_OF_MODEL = {
    "sar": ("missing", "time", "influence", "error", "normalize"),
    "gglm": (
        "missing",
        "response",
        "family",
        "link",
        "pairs",
        "unobserved",
        "absorb",
        "max_params",
    ),
    "node_glm": ("missing", "family", "link", "smoothing", "penalty", "max_rank", "hot_zone"),
}
_OF_FIT = {
    "sar": ("method", "cov_type", "groups", "kernel", "logdet", "balance", "maxiter", "seed"),
    "gglm": ("pool", "cov_type", "max_pairs", "maxiter"),
    "node_glm": ("cov_type", "maxiter"),
}
_AROUND = {
    "sar": ("sample", "design", "impacts", "diagnostics", "checks", "fixed_effects"),
    "gglm": ("checks", "fixed_effects", "gof", "seed"),
    "node_glm": ("diagnostics", "seed"),
}


def run(options: dict[str, Any]) -> int:
    """Fit, print and write. All that needs no data is checked first."""
    spec, alpha = parse(options["formula"]), options.get("alpha", 0.05)
    family = options.get("model") or _family_of(spec, options)
    _check_options(family, spec, options)
    check_alpha(alpha)
    own_name = spec.responses[0] if family == "gglm" and spec.responses else DEFAULT_NAME
    files = network_files(options["network"], own_name if own_name.isidentifier() else DEFAULT_NAME)
    tables, saved = options.get("output", []), list(chosen(options, "save").values())
    further = chosen(options, "nodes", "kernel", "unobserved").values()
    check_targets(tables, saved, [*files.values(), *further])

    data, networks = read_inputs(files, options, signed=family == "gglm")
    if "unobserved" in options:
        labels = next(iter(networks.values())).nodes if data is None else data.index
        options = options | {"unobserved": _read_pairs(options, labels)}
    with without_scope():
        results = _fit(family, spec, data, networks, options)
        for path in tables:
            write_coefficients(results, path, alpha)
        for path in saved:
            results.save(path)
        print(results.summary(alpha=alpha))
        seed = chosen(options, "seed")
        if "fixed_effects" in options:
            for name, effects in results.fixed_effects().items():
                _show(f"Effects of {name}", effects.rename_axis(None))
        if "checks" in options:
            _show("Checks", results.checks(**(seed if family == "sar" else {})))
        if "gof" in options:
            print(f"\n{results.gof(**seed)}")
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
    of_ties: Any = (called - names) & TERMS.keys() or names & {*spec.responses}
    of_ties = of_ties or ("mutual" in factors and spec.responses == ("g",))
    of_ties = of_ties or chosen(options, "response", "pairs", "unobserved", "absorb", "gof")
    inflated = len(spec.parts) > 1 and ("family" in options or not spec.parts[1].terms)
    if of_ties or inflated or (spec.responses == ("g",) and not factors):
        return "gglm"
    return "node_glm" if "family" in options else "sar"


def _check_options(family: str, spec: FormulaSpec, options: dict[str, Any]) -> None:
    known = {*_GENERAL, *_OF_MODEL[family], *_OF_FIT[family], *_AROUND[family]}
    for name in options.keys() - known:
        raise _not_for(name, f"the model {family}. Leave it out, or choose another with --model")
    if "design" in options and "sample" not in options:
        raise _not_for("design", "a whole network. Pass --sample too")
    if family == "gglm" and "seed" in options and "gof" not in options:
        raise _not_for("seed", "the model gglm, which draws nothing without --gof. Leave it out")
    if family == "node_glm" and "seed" in options and "diagnostics" not in options:
        raise _not_for("seed", "the model node_glm without --diagnostics. Leave it out")
    if family == "gglm" and "fixed_effects" in options and "absorb" not in options:
        raise _not_for("fixed_effects", "a fit without absorbed effects. Pass --absorb too")
    if family == "sar" and "fixed_effects" in options and len(spec.parts) < 2:
        raise _not_for(
            "fixed_effects", "a formula without a |. List the factors to absorb after one"
        )


def _fit(family: str, spec: FormulaSpec, data: Any, networks: Any, options: dict[str, Any]) -> Any:
    if "sample" in options:
        networks = api.crawl(networks, size=options["sample"], **chosen(options, "design", "seed"))
    model = getattr(api, family)(spec, data, networks, **chosen(options, *_OF_MODEL[family]))
    of_fit = chosen(options, *_OF_FIT[family])
    for name in of_fit.keys() - inspect.signature(model.fit).parameters.keys():
        raise _not_for(
            name, f"{'one response' if name == 'balance' else 'this model'}. Leave it out"
        )
    return model.fit(**of_fit)


def _not_for(name: str, what: str) -> EstimationError:
    return EstimationError(f"--{name.replace('_', '-')} does not apply to {what}.")


def _show(title: str, table: Any) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}")


def network_files(arguments: list[str], default: str) -> dict[str, str]:
    """Read each [NAME=]FILE. A file whose own name has an equals sign is taken whole."""
    files: dict[str, str] = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not (equals and name.isidentifier()) or os.path.exists(argument):
            name, path = default, argument
        if name in files:
            raise NetworkError(
                f"Two networks are called {name}. Name each, as in --network friends=a.csv."
            )
        files[name] = path
    return files


def read_inputs(
    files: dict[str, str], options: dict[str, Any], signed: bool
) -> tuple[pd.DataFrame | None, dict[str, Network]]:
    """Return the nodes, indexed by their ids, and networks that have the isolates among them."""
    of_networks = Options(**chosen(options, *_OF_BOTH, *_OF_NETWORKS), isolates=False)
    data = None
    if "nodes" in options:
        of_nodes = chosen(options, "id", "time", *_OF_BOTH, *_OF_NODES)
        data = _read_nodes(
            options["nodes"], {k.removeprefix("nodes_"): v for k, v in of_nodes.items()}
        )
        ids = data.index.unique() if data.index.name else None
        of_networks = replace(of_networks, nodes=ids, shared=_OF_BOTH)
    elif unused := chosen(options, "time", *_OF_NODES):
        raise FileError(f"--{next(iter(unused)).replace('_', '-')} needs a table: pass --nodes.")
    else:
        of_networks = replace(of_networks, id=options.get("id"))
    readings = {name: read_file(path, of_networks) for name, path in files.items()}
    if data is not None and of_networks.nodes is None:
        data = _indexed(data, next(iter(readings.values())))
        readings = {
            name: reading if reading.lists_nodes else on_nodes(reading, data.index, files[name])
            for name, reading in readings.items()
        }
    networks = {}
    for name, reading in readings.items():
        networks[name], warnings = from_reading(reading, files[name], signed)
        warn(*warnings)
        by_position = data is not None and not networks[name]._ties.labelled
        if by_position and "id" in options and "time" not in options:  # a panel warns by itself
            warn(*position_warnings(networks[name].nodes, options["id"], name))
    return data, networks


def _read_pairs(options: dict[str, Any], labels: pd.Index) -> pd.DataFrame:
    """Read the unobserved pairs, with their ids spelt as the nodes' are."""
    asked = Options(labels, True, None, format="edges", **chosen(options, *_OF_BOTH))
    reading = read_file(options["unobserved"], asked)
    warn(*reading.warnings)
    ends = {"source": reading.edges.source, "target": reading.edges.target}
    return pd.DataFrame({name: labels[end] for name, end in ends.items()})


def _read_nodes(path: str, options: dict[str, Any]) -> pd.DataFrame:
    """--skip and --header are those of the edges, so the messages name the nodes' own."""

    def renamed(message: Exception) -> str:
        text = str(message).replace("header=True", "--nodes-header")
        return text.replace("header=False", "--no-nodes-header").replace("skip=", "--nodes-skip ")

    try:
        with collected_warnings() as issued:
            data = read_nodes(path, **options)
    except FileError as error:
        raise type(error)(renamed(error)) from None
    warn(*(type(warning)(renamed(warning)) for warning in issued))
    return data


def chosen(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return those of some options that were given."""
    return {name: options[name] for name in names if name in options}


def _indexed(data: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Where no column is called id, take the only one that holds each of the network's ids once."""
    nodes = reading.edges.nodes
    if not isinstance(nodes, pd.Index):
        return data
    fitting = [
        name
        for name, column in data.items()
        if column.is_unique and not column.hasnans and find_ids(pd.Index(column), nodes).min() >= 0
    ]
    if len(fitting) > 1:
        raise NetworkError(f"The ids may be in any of the columns {fitting}. Name one with --id.")
    if not fitting:
        return data
    print(f"netreg: the ids are taken from the column {fitting[0]!r}", file=sys.stderr)
    return data.set_index(fitting[0])


def check_targets(tables: list[str], others: list[str], inputs: Iterable[str]) -> None:
    """Refuse, before the fit, a file that cannot be written or that must not be."""
    for path in tables:
        if not path.lower().endswith((".csv", ".json")):
            raise FileError(f"--output {path} must end in .csv or .json, which sets its format.")
    taken = [as_path(path).resolve() for path in inputs]
    for path in (*tables, *others):
        target = as_path(path).resolve()
        if any(target == other or _same_file(target, other) for other in taken):
            raise FileError(f"{path} is an input or another output. Choose a name of its own.")
        if target.is_dir() or not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
            raise FileError(f"{path} cannot be written. Name a file in a folder that exists.")
        check_unprotected(target)
        taken.append(target)


def write_coefficients(results: Any, path: str, alpha: float) -> None:
    """Write the tidy table. JSON also has the fit's statistics and notes."""
    table = results.tidy(alpha)
    text = _as_csv(table) if path.lower().endswith(".csv") else _as_json(results, table, alpha)
    with replacing(path) as file:
        file.write(text.encode())


def _as_csv(table: pd.DataFrame) -> str:
    terms = table["term"].map(spreadsheet_text)
    return str(table.assign(term=terms).to_csv(index=False, lineterminator="\n"))


def _as_json(results: Any, table: pd.DataFrame, alpha: float) -> str:
    """JSON has no infinite number or NaN, so those are null."""

    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [{key: finite(v) for key, v in row.items()} for row in table.to_dict("records")]
    record = {
        "formula": str(results.model.spec),
        "nobs": int(results.nobs),
        "converged": bool(results.converged),
        **{name: finite(getattr(results, name, None)) for name in ("llf", "aic", "bic")},
        "alpha": alpha,
        "coefficients": rows,
        "notes": list(results.notes),
    }
    return json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _same_file(one: os.PathLike[str], other: os.PathLike[str]) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
