"""Everything that a user's program can name, as JSON data: see tests/test_released.py.

``python -m tests.support.surface`` prints it.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import tempfile

import backtrader as bt
import typer

import bt_robust
from bt_robust.cli import app
from tests.support.commands import run_json

SHORT = "demo --start 2004-09-01 --end 2005-04-29 --lookback 100"
COMMANDS = {
    "optimize": "demo",
    "backtest": SHORT,
    "compare": SHORT,
    "sweep": f"{SHORT} --grid radius=0.5,1 --walk-forward --train 40 --workers 1 --no-resume",
    "compare ": f"{SHORT} --draws 2 --twins --workers 1 --no-resume",
    "check": "demo",
    "outlook": "demo --holdings IBM=100 --years 1",
    "study": "demo --date 2005-03-01 --lookback 60 --window 30 --resamples 20",
    "paper init": f"a.db {SHORT} --strategy equal-weight",
    "paper run": "a.db --as-of 2005-04-01",
    "paper deposit": "a.db 5",
    "paper withdraw": "a.db 5",
    "paper set": "a.db --commission 0.001",
    "paper status": "a.db",
    "paper history": "a.db",
    "paper report": "a.db",
    "paper  init": f"m.db {SHORT} --strategy equal-weight --broker manual --holdings IBM=100",
    "paper  run": "m.db --as-of 2005-04-01",
    "paper fill": "m.db --date 2005-04-04 --ticker IBM --shares -10 --price 90",
    "paper  status": "m.db",
}
BACKTRADER = (bt.Strategy, bt.Analyzer, bt.Sizer, bt.brokers.BackBroker)


def exports():
    """Each name in an ``__all__``, by its import path."""
    packages = [m.name for m in pkgutil.iter_modules(bt_robust.__path__, "bt_robust.") if m.ispkg]
    modules = map(importlib.import_module, ["bt_robust", *packages])
    return {f"{m.__name__}.{n}": getattr(m, n) for m in modules for n in getattr(m, "__all__", ())}


def shown(default):
    """An object goes by its class, whose own defaults are listed under that class."""
    plain = isinstance(default, str | int | float | tuple | None)
    return repr(default) if plain else type(default).__name__


def arguments(function):
    """Each argument with its default, and its place if it can be given by place."""
    found = []
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = f"{at}:" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
        if each.name != "self" and not each.name.startswith("_"):
            default = "" if each.default is each.empty else f"={shown(each.default)}"
            found.append(
                f"{place}{each.replace(annotation=each.empty, default=each.empty)}{default}"
            )
    return found


def members(kind):
    """A class's own public attributes, its methods' arguments and its Backtrader parameters."""
    found = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    if issubclass(kind, BACKTRADER):
        found += [f"params.{name}={shown(value)}" for name, value in kind.params._getitems()]
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith("bt_robust") else ():
            value = getattr(kind, name, None)
            if inspect.isfunction(value) or inspect.ismethod(value):
                found += [f"{name}({each})" for each in arguments(value)]
            found.append(name)
    return [name for name in found if not name.startswith("_") or name.startswith("__init__(")]


def python_names():
    found = {}
    for path, value in exports().items():
        found.setdefault("imports", []).append(path)
        if inspect.isclass(value):
            found[value.__name__] = members(value)
        elif inspect.isfunction(value):
            found[value.__name__] = arguments(value)
    return found


def running_attributes():
    """What a strategy, its tape and its analyzers have after a run, beyond Backtrader's own."""

    def public(strategy):
        cerebro = bt.Cerebro(stdstats=False)
        bt_robust.demo_market().between("2012-01-01").add_to(cerebro)
        cerebro.addstrategy(strategy)
        cerebro.addanalyzer(bt_robust.CapitalGain)
        cerebro.addanalyzer(bt_robust.RebalanceLog)
        return cerebro.run()[0]

    ours, plain = public(bt_robust.RecommendedStrategy), public(bt.Strategy)
    found = {
        "strategy": set(vars(ours)) - set(vars(plain)),
        "strategy.tape": dir(ours.tape),
        "strategy.schedule": dir(ours.schedule),
        "strategy.sizer": vars(ours.sizer),
        **{type(each).__name__: [*each.get_analysis()] for each in ours.analyzers},
    }
    return {name: [n for n in names if not n.startswith("_")] for name, names in found.items()}


def flags():
    top = typer.main.get_command(app).commands
    commands = top | {f"paper {name}": each for name, each in top["paper"].commands.items()}
    return {
        name: [
            flag if each.default is None else f"{flag}={each.default}"
            for each in command.params
            for flag in each.opts + each.secondary_opts
        ]
        for name, command in commands.items()
    }


def keys_in(data, path=""):
    """The path of each key. Tickers, which are capitals, are data and no keys."""
    if isinstance(data, list):
        return {key for item in data for key in keys_in(item, path)}
    items = data.items() if isinstance(data, dict) else ()
    named = [(f"{path}{key}", value) for key, value in items if re.match("[a-z]", key)]
    return {key for name, value in named for key in (name, *keys_in(value, f"{name}."))}


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return {
            name: keys_in(run_json(*name.split(), *words.split()))
            for name, words in COMMANDS.items()
        }


PARTS = {"python": python_names, "running": running_attributes, "flags": flags, "json": json_keys}

if __name__ == "__main__":
    whole = {part: {k: sorted(set(v)) for k, v in find().items()} for part, find in PARTS.items()}
    print(json.dumps(whole, indent=0, sort_keys=True, ensure_ascii=False))
