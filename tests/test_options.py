"""The table of options against what follows from it."""

import ast
from dataclasses import fields

import pytest
import typer

from bt_robust import Forecasts, Plan, ReadOptions, Settings, StrategySpec
from bt_robust.cli import app
from bt_robust.options import OPTIONS, PARAMETERS, READING, SETTINGS, choices
from tests.support import ROOT
from tests.support.options_page import page


def test_every_field_has_a_row_and_every_row_a_use():
    plans = {name for each in choices("strategy") for name in Plan.of(each).params}
    for rows, names in (
        (PARAMETERS, plans - {"start"}),
        (SETTINGS, {"market", *(each.name for each in fields(Settings))}),
        (READING, {"tickers", *(each.name for each in fields(ReadOptions))} - {"former"}),
    ):
        assert {row.targets[0][0] for row in rows.values()} == names


@pytest.mark.parametrize("name", [n for n, row in OPTIONS.items() if "." in row.sets])
def test_a_shorthand_s_default_is_that_of_the_field_it_sets(name):
    parts = vars(Settings()) | Plan.of("bootstrap").params | {"forecasts": Forecasts({"A": 0.1})}
    for part, field in OPTIONS[name].targets:
        assert getattr(parts[part], field) == OPTIONS[name].default


def test_a_parameter_is_a_keyword_a_flag_and_a_backtrader_parameter():
    flags = {each.name for each in typer.main.get_command(app).commands["backtest"].params}
    assert {name for name, row in (SETTINGS | PARAMETERS).items() if row.kind} <= flags
    for strategy in set(choices("strategy")) - {"buy-and-hold"}:
        spec = StrategySpec(strategy)
        accepted = {name for name in PARAMETERS if spec.accepts(name)}
        assert accepted == set(spec.kind.params._getkeys()) - {"start"}


@pytest.mark.slow
def test_no_test_imports_from_another_test_module():
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tests"):
                assert node.module.startswith("tests.support"), path


def test_the_manual_s_list_of_options_is_current():
    assert (ROOT / "docs" / "options.md").read_text(encoding="utf-8") == page()
