"""The public interface as plain data: names, arguments, members and the command's flags."""

import argparse
import inspect

import netreg as nr
from netreg.cli.arguments import make_parser
from tests.fits import NAMES, result

CALLED_BY_USERS = ("Network", "FormulaSpec")  # the other classes are built from internal objects


def describe():
    """Return each public path with what a program may rely on about it."""
    found = {}
    for module in (nr, nr.datasets, nr.plot, nr.simulate):
        for name in module.__all__:
            found |= exported(f"{module.__name__}.{name}", getattr(module, name))
    for path, instance in returned_objects().items():
        found |= members(path, instance)
    return found | flags("netreg", make_parser())


def exported(path, value):
    if inspect.ismodule(value):
        return {path: {}}
    if not inspect.isclass(value):
        return {path: {"arguments": arguments(value)}}
    if issubclass(value, Exception):
        return {path: {"bases": [base.__name__ for base in value.__mro__[1:]]}}
    called = {"arguments": arguments(value)} if value.__name__ in CALLED_BY_USERS else {}
    return {path: called} | members(path, value)


def members(path, owner):
    """Of the methods that statsmodels supplies, only the names are netreg's to keep."""
    found = {}
    for name in (name for name in dir(owner) if not name.startswith("_")):
        try:
            value = getattr(owner, name)
        except (AttributeError, NotImplementedError):  # such as llf, without a likelihood
            continue
        is_own = inspect.isroutine(value) and str(value.__module__).startswith("netreg")
        found[f"{path}.{name}"] = {"arguments": arguments(value)} if is_own else {}
    return found


def arguments(function):
    """Write each argument as in a signature. Those after a "*" can only be given by name."""
    listed = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(text.startswith("*") for text in listed):
            listed.append("*")
        if p.name != "self":
            listed.append(str(p.replace(annotation=p.empty)))
    return listed


def returned_objects():
    """One of each kind of object that the functions return, whose classes have no public name."""
    fits = {f"fit({name})": result(name) for name in NAMES if name not in ("dropped", "inflated")}
    models = ("errors", "adaptive", "multivariate", "ties", "node")
    spec = nr.parse("y ~ x")
    return (
        fits
        | {f"model({name})": result(name).model for name in models}
        | {
            "summary": result("ols").summary(),
            "summary2": result("ols").summary2(),
            "test": result("adaptive").homogeneity_test(),
            "composition": result("ties").composition(),
            "posterior": result("node").sample(10, 2, burn=0),
            "study": nr.simulate.monte_carlo(lambda rng: rng.normal(), float, replications=2),
            "spec": spec,
            "part": spec.parts[0],
        }
    )


def flags(path, parser):
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found |= flags(f"{path} {name}", command)
            continue
        for flag in action.option_strings or [action.dest.upper()]:
            takes = {"values": 1 if action.nargs is None else action.nargs}
            takes |= {"choices": list(action.choices)} if action.choices else {}
            found[f"{path} {flag}"] = takes | {"required": action.required}
    return found


def breaks(released, current):
    """List what would stop a program that was written against the released interface."""
    found = [f"{path} is gone" for path in released if path not in current]
    for path in released.keys() & current.keys():
        old, new = released[path], current[path]
        faults = argument_breaks(old.get("arguments", []), new.get("arguments", []))
        faults = faults if "arguments" in old else []
        faults += [f"lost the base {b}" for b in old.get("bases", []) if b not in new["bases"]]
        if "choices" in new and not set(old.get("choices", ["any"])) <= set(new["choices"]):
            faults.append("lost a choice")
        if old.get("values") != new.get("values") or new.get("required", 0) > old.get(
            "required", 0
        ):
            faults.append("takes other values, or is now required")
        found += [f"{path} {fault}" for fault in faults]
    return sorted(found + [f"{p} is new and required" for p in required(current) - released.keys()])


def required(interface):
    """A new command may require what it likes, so only the released commands count."""
    commands = ("netreg fit ", "netreg describe ")
    return {p for p, entry in interface.items() if p.startswith(commands) and entry["required"]}


def argument_breaks(old, new):
    """Arguments may be added if they are optional. A default may become None, to be chosen."""
    (old_order, old_defaults), (new_order, new_defaults) = parsed(old), parsed(new)
    faults = [f"lost the argument {name}" for name in old_defaults if name not in new_defaults]
    if new_order[: len(old_order)] != old_order:
        faults.append(f"no longer takes {', '.join(old_order)} in this order")
    for name, default in new_defaults.items():
        if name not in old_defaults:
            faults += [f"has the new, required argument {name}"] * (not default and name[0] != "*")
        elif old_defaults[name] and default not in (old_defaults[name], "None"):
            faults.append(f"has another default for {name}")
    return faults


def parsed(listed):
    """Return the names that may be given by position, and every argument's default or ""."""
    pairs = [text.partition("=")[::2] for text in listed]
    stars = [k for k, (name, _) in enumerate(pairs) if name.startswith("*")]
    by_position = [name for name, _ in pairs[: min(stars, default=len(pairs))]]
    return by_position, {name: default for name, default in pairs if name != "*"}
