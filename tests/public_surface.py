"""What programs may rely on. Run it under a release to record that release's surface as JSON."""

import importlib
import inspect
import json

import click

import wdsc
from wdsc.cli import main
from wdsc.experiments import load_spec
from wdsc.experiments.designs.registry import DESIGNS
from wdsc.solvers.estimators.registry import ESTIMATORS
from wdsc.solvers.registry import SOLVERS

PACKAGES = ("", "analysis", "engine", "experiments", "experiments.microdata", "microdata", "solvers")


def surface():
    """For each public name, command and part of a spec: what can be given to it, by position and by name."""
    return dict(python_names()) | dict(commands()) | dict(spec_keys())


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(f"wdsc.{package}".rstrip("."))
        for name in module.__all__:
            value, path = getattr(module, name), f"{package or 'wdsc'}.{name}"
            yield path, arguments(value) + open_keywords(value)
            for member in members(value):
                yield f"{path}.{member}", arguments(getattr(value, member, None))


def commands():
    """A flag's choices count as well as the flag."""
    for name, command in main.commands.items():
        given = ["*"]
        for option in options(command):
            given += [*option.opts, *option.secondary_opts]
            given += [f"{option.opts[0]} {choice}" for choice in getattr(option.type, "choices", ())]
        yield f"wdsc {name}", given


def options(command):
    """Some commands load their flags only when they are asked for them."""
    return [each for each in command.get_params(click.Context(command)) if isinstance(each, click.Option)]


def spec_keys():
    for name, design in DESIGNS.items():
        yield f"spec design {name}", ["*", *design.model_fields]
    methods = {name: {"solver": name} for name in SOLVERS} | {
        name: {"estimator": name} for name in ESTIMATORS
    }
    precision = {"measure": "w1", "mcse": 1}
    spec = load_spec({"design": "separated", "methods": methods, "precision": precision})
    for method in spec.methods:
        yield f"spec method {method.name}", ["*", *method.settings]
    yield "spec precision", ["*", *spec.resolved["precision"]]
    yield "spec", ["*", *spec.resolved]


def members(value):
    own = [each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("wdsc.")]
    names = {name for each in own for name in (*vars(each), *vars(each).get("__annotations__", ()))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def parameters(value):
    try:
        return list(inspect.signature(value).parameters.values())
    except (TypeError, ValueError):
        return []


def arguments(value):
    """Their names, with "*" before those that are given by name alone."""
    by_position = [each.name for each in parameters(value) if each.kind <= each.POSITIONAL_OR_KEYWORD]
    by_name = [each.name for each in parameters(value) if each.kind == each.KEYWORD_ONLY]
    return [*by_position, "*", *by_name]


def open_keywords(function):
    """Those that a function takes through `**options`. Each is tried, since a signature cannot tell."""
    is_open = any(each.kind == each.VAR_KEYWORD for each in parameters(function))
    if not is_open or not inspect.isfunction(function) or not is_unknown(function, "no_such_keyword"):
        return []
    candidates = {option.name for command in main.commands.values() for option in options(command)}
    candidates |= {*arguments(wdsc.fit), *arguments(wdsc.run)}
    return [each for each in sorted(candidates - {*arguments(function)}) if not is_unknown(function, each)]


def is_unknown(function, keyword):
    """The call gets values that nothing accepts, so it ends at its first check."""
    required = [
        each for each in parameters(function) if each.default is each.empty and each.kind != each.VAR_KEYWORD
    ]
    by_position = ["?" for each in required if each.kind != each.KEYWORD_ONLY]
    by_name = {each.name: "?" for each in required if each.kind == each.KEYWORD_ONLY}
    try:
        function(*by_position, **by_name, **{keyword: object()})
    except (TypeError, ValueError) as error:
        return str(error).startswith(f"{keyword}: unknown") or "unexpected keyword" in str(error)
    return False


def lost(record, today):
    """The released names that are gone, or that no longer take all they took."""
    found = []
    for name, released in record.items():
        given, by_position = today.get(name, []), released[: released.index("*")]
        if given[: len(by_position)] != by_position or set(released) - {"**", *given}:
            found.append(name)
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(given)}" for name, given in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
