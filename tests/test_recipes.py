"""The two investors' recipes, as the manual gives them, with a stand-in for the investor."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.harness import SHARED
from bt_robust import PaperAccount, load_market
from tests.support import ROOT
from tests.support.commands import run, run_json
from tests.support.markets import factor_returns

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(title):
    """Write a recipe's config file, and give the words of each of its commands."""
    page = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    (text,) = [part for part in page.split("\n## ") if part.startswith(title)]
    for config, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", text, re.S):
        Path(name).write_text(config, encoding="utf-8")
    return [shlex.split(line) for line in re.findall(r"^bt-robust (.*)", text, re.M)]


def test_six_months_of_saving_at_a_manual_broker():
    Path("banks").mkdir()
    if (SHARED / "idx-banks").exists():
        files = {path.stem: pd.read_csv(path) for path in (SHARED / "idx-banks").glob("*.csv")}
    else:
        closes = (1000 * (1 + factor_returns(25, 450, 0)).cumprod()).round()
        closes.index = pd.bdate_range(end="2025-02-21", periods=450, name="date")
        files = {name: column.rename("close").reset_index() for name, column in closes.items()}
    for name, rows in files.items():
        rows.to_csv(f"banks/{name}.csv", index=False)
    close = load_market("banks").close
    check, compare, init, monthly, fill, report = recipe("Save every month")
    for command in (check, [*compare, "--start", "2024-07-01"], init):
        run(*command)
    firsts = close.loc["2024-07":"2024-12"].index.to_series().resample("MS").first()
    for day in firsts:
        run(*monthly, "--as-of", day.date())
        orders, filled = (
            pd.read_csv("orders.csv", dtype={"date": str}),
            close.index[close.index > day][0],
        )
        new = orders["price"].isna()
        assert new.any()
        assert (orders["shares"] > 0).all()
        assert (orders["shares"] % 100 == 0).all()
        orders.loc[new, "date"] = str(filled.date())
        orders.loc[new, "price"] = close.loc[filled, orders["ticker"][new]].to_numpy()
        cash = PaperAccount("saver.db").result().cash
        while 1.0015 * (orders["shares"] * orders["price"])[new].sum() > cash:
            orders.loc[orders["shares"][new].idxmax(), "shares"] -= 100
        orders.to_csv("orders.csv", index=False)
        run(*fill)
    run(*monthly, "--as-of", "2024-12-20")
    run(*report)
    result = PaperAccount("saver.db").result()
    assert (result.net_deposits, len(result.ledger.fills)) == (10_000_000, len(orders))
    assert abs(result.cash) < 0.01 * result.final_value
    assert result.weights.iloc[-1].max() < 0.15
    assert "Holdings" in Path("saver.db.html").read_text(encoding="utf-8")


def test_a_sixty_forty_in_two_currencies():
    closes = (100 * (1 + factor_returns(2, 1600, 1)).cumprod()).set_axis(["VTI", "AGG"], axis=1)
    closes.round(2).to_csv("funds.csv", index_label="date")
    steps = np.random.default_rng(0).normal(0, 0.004, len(closes))
    rates = pd.DataFrame({"EURUSD": 1.2 * np.exp(steps.cumsum())}, closes.index).round(4)
    rates.to_csv("rates.csv", index_label="date")
    compare, optimize, outlook = recipe("Hold a 60/40")
    assert "buy-and-hold" in run(*compare).stdout
    euros = closes.round(2).iloc[-1] / [rates["EURUSD"].iloc[-1], 1]
    today = run_json(*optimize)
    assert today["value"] == pytest.approx(500 + euros @ [100, 50])
    held = pd.Series(today["shares"]) * euros / today["value"]
    assert held.to_dict() == pytest.approx({"VTI": 0.6, "AGG": 0.4}, abs=0.05)
    assert "150,000 EUR" in run(*outlook).stdout
    assert {path.name for path in Path().glob("*.html")} == {
        "past.html",
        "today.html",
        "ahead.html",
    }
