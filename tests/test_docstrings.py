"""The public docstrings: their examples run, and the main ones name every argument."""

import doctest
import inspect
import re
from operator import attrgetter

import pytest

import bt_robust
from bt_robust.options import PARAMETERS

MAIN = [
    "load_market",
    "demo_market",
    "ReadOptions",
    "fetch",
    "MovingWindow",
    "Bootstrap",
    "Box",
    "Budgeted",
    "Ellipsoid",
    "Semidefinite",
    "Forecasts",
    "ExponentialWeights",
    "FactorModel",
    "Estimator",
    "frontier",
    "MaxSharpe",
    "MaxReturn",
    "MinRisk",
    "allocate",
    "Costs",
    "Screen",
    "RebalanceStrategy",
    "CapitalGain",
    "RebalanceLog",
    "LotSizer",
    "backtest",
    "Settings",
    "Market",
    "RobustOptimizer",
    "Bounds",
    "MeanVarianceStrategy",
    "MovingWindowStrategy",
    "BootstrapStrategy",
    "RecommendedStrategy",
    "RiskParityStrategy",
    "BacktestResult",
    "decide",
    "compare",
    "sweep",
    "write_report",
    "PaperAccount",
    "PaperAccount.create",
    "PaperAccount.run",
    "PaperAccount.fill",
    "PaperAccount.set",
    "PaperAccount.deposit",
    "PaperAccount.withdraw",
]
"""A method needs no example of its own, since its class has one."""

SHORTHANDS = {name for name, row in PARAMETERS.items() if row.is_shorthand}
NEEDS_NETWORK = {"fetch"}


def public_examples():
    """The doctests of the public names and of their methods, inherited ones too."""
    found = {}
    for name in bt_robust.__all__:
        public = getattr(bt_robust, name)
        for owner in getattr(public, "__mro__", [public]):
            if owner.__module__.startswith("bt_robust."):
                # Without the module's globals, an example must import all that it uses.
                tests = doctest.DocTestFinder().find(owner, globs={})
                found |= {test.name: test for test in tests if test.examples}
    return found


def arguments_of(public):
    """The names in a signature, or the params that a Backtrader class adds to its bases'."""
    if not hasattr(getattr(public, "params", None), "_getkeys"):
        return set(inspect.signature(public).parameters) - {"self"}
    bases = [base for base in public.__bases__ if hasattr(base, "params")]
    own = {name for name in public.params._getkeys() if name not in SHORTHANDS}
    return own.difference(*(base.params._getkeys() for base in bases))


def named_in(docstring):
    """The names that head an entry under Args, or are set as code before the example."""
    text = inspect.cleandoc(docstring).partition("\nExample:")[0]
    heads = re.findall(r"^    ([\w*, ]+):", text.partition("\nArgs:")[2], re.MULTILINE)
    return {*re.findall(r"\w+", " ".join(heads)), *re.findall(r"``(\w+)``", text)}


EXAMPLES = public_examples()


@pytest.mark.filterwarnings("error::bt_robust.BtRobustWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(EXAMPLES[name], out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", MAIN)
def test_a_main_docstring_has_an_example_and_names_every_argument(name):
    public = attrgetter(name)(bt_robust)
    if "." not in name and name not in NEEDS_NETWORK:
        assert name in EXAMPLES
    assert not arguments_of(public) - named_in(public.__doc__)
