"""What a decision says of its risk and of the limits that bind."""

import numpy as np
import pytest

from bt_robust import Bounds, GroupLimit, decide, demo_market
from tests.support.commands import run, run_json

MARKET = demo_market().between("2011-06-01")
LAST = MARKET.returns.tail(252)


def decided(strategy="mean-variance", **options):
    return decide(MARKET, strategy, calibrate=False, **options)


def test_the_risk_is_that_of_the_lots_over_the_lookback():
    found = decided("bootstrap", risk_aversion=50, lot_size=100, cash=500_000, cash_share=0.2)
    values = found.table["value"]
    daily = LAST[values.index] @ values
    year = found.snapshot.periods_per_year
    assert 248 < year < 254
    assert found.risk["volatility_amount"] == pytest.approx(daily.std() * year**0.5)
    assert found.risk["volatility"] == pytest.approx(daily.std() * year**0.5 / 500_000)
    parts = [(LAST[t] * value).cov(daily) / daily.var() for t, value in values.items()]
    assert found.table["risk_share"].tolist() == pytest.approx(parts)
    assert (found.table["lots"] * 100).tolist() == found.table["shares"].tolist()
    box, weights = found.optimizer.set_of(found.snapshot.returns), found.table["weight"]
    assert found.risk["worst_return"] == pytest.approx(box.worst_mean(weights) * year)
    assert found.risk["worst_volatility"] ** 2 == pytest.approx(box.worst_variance(weights) * year)
    assert found.risk["yearly_loss_bound"] == pytest.approx(found.loss_bound * 12**0.5, rel=0.01)


def test_all_cash_and_no_lookback_have_figures_too():
    assert decided(cash_share=1).risk["volatility"] == 0
    poor = decided(cash=5)
    assert poor.risk["yearly_loss_bound"] > poor.loss_bound > 0
    found = decided("equal-weight", lookback=0)
    assert (found.risk["worst_return"], found.binding) == (None, [])
    assert 0.1 < found.risk["volatility"] < 0.3
    assert found.risk["yearly_loss_bound"] == pytest.approx(found.loss_bound * 12**0.5, rel=0.02)


HELD = {"holdings": {"AAPL": 1000}, "cash": 0}
EQUAL = {"benchmark_weights": "equal"}


@pytest.mark.parametrize(
    ("tight", "loose", "name", "words"),
    [
        ({"max_weight": 0.4}, {"max_weight": 1}, "Bounds", "GOOG, IBM at the cap of 40%"),
        (
            {"constraints": [Bounds({"AAPL": 0.1})]},
            {"constraints": [Bounds({"GOOG": 0.1})]},
            "Bounds",
            "AAPL at the floor of 10%",
        ),
        (
            {"constraints": [GroupLimit("new", ["GOOG", "AAPL"], upper=0.3)]},
            {"constraints": [GroupLimit("old", ["MSFT", "AAPL"], upper=0.3)]},
            "GroupLimit",
            "new is at its cap of 30%",
        ),
        ({"turnover": 0.2, **HELD}, {"turnover": 0.2}, "Turnover", "limit of 20%"),
        (
            {"max_holdings": 1, "risk_aversion": 99},
            {"max_holdings": 4},
            "MaxHoldings",
            "most allowed",
        ),
        ({"max_volatility": 0.17}, {"max_volatility": 0.5}, "MaxVolatility", "17.0%"),
        (
            {"tracking_error": 0.05, **EQUAL},
            {"tracking_error": 0.9, **EQUAL},
            "TrackingError",
            "5.0%",
        ),
        ({"target_return": 0.2}, {"target_return": -0.5}, "target_return", "20.0%"),
        ({"max_loss": 0.02}, {"max_loss": 0.5}, "max_loss", "for a bound of 2.0%"),
    ],
)
def test_a_limit_is_named_only_where_it_changes_the_weights(tight, loose, name, words):
    bound, free = decided(**tight), decided(**loose)
    assert [each["constraint"] for each in bound.binding] == [name]
    assert words in bound.binding[0]["detail"]
    assert free.binding == []
    assert np.abs(bound.table["weight"].sub(free.table["weight"], fill_value=0)).max() > 0.01


@pytest.mark.slow
def test_the_command_shows_lots_and_no_row_of_zero(tmp_path):
    words = ["optimize", "demo", "--strategy", "equal-weight", "--cash", 60_000, "--lot-size", 100]
    shown = run(*words, "--report", tmp_path / "r.html", "--csv", tmp_path).stdout
    rows = {line.split()[0]: line.split() for line in shown.splitlines() if "25.00%" in line}
    data = run_json(*words)
    assert {ticker: float(row[3]) for ticker, row in rows.items()} == data["lots"]
    assert "GOOG" in data["weights"].keys() - rows
    assert "Too small a weight for one lot: AAPL, GOOG" in shown
    assert sum(data["risk_shares"].values()) == pytest.approx(1)
    assert "What to hold" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "risk_share" in (tmp_path / "holdings.csv").read_text()
