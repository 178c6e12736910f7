"""A fill is one that could have happened: within the volume, and not against a locked limit."""

import math

import backtrader as bt
import numpy as np
import pytest

from bt_robust import (
    Costs,
    EqualWeightStrategy,
    MarketBroker,
    PaperAccount,
    SettingError,
    allocate,
    backtest,
    decide,
)
from bt_robust.market.writing import write_prices
from tests.support.commands import run_json
from tests.support.markets import changed, ranged_market, tiny_market
from tests.support.scripts import brief, by_bar, fills_of, finished, frame_of, new_cerebro
from tests.support.strategies import events, fills, scripted

THIN = tiny_market({"A": [10] * 5}, volume={"A": [40] * 5})


def locked(close, flat):
    close, spread = np.array(close, dtype=float), 1.0 - np.isin(range(len(close)), flat)
    tables = {"open": close, "high": close + spread, "low": close - spread}
    return tiny_market({"A": close}, **{name: {"A": values} for name, values in tables.items()})


def test_no_fill_exceeds_the_bar_s_volume_unless_that_is_switched_off():
    result = scripted(THIN)
    assert [fill[::2] for fill in fills(result)] == [(2, 40), (3, 40), (4, 20)]
    assert "orders: 2 held to the limit on volume" in result.warnings
    free = scripted(THIN, volume_limit=False)
    assert fills(free) == [(2, "A", 100, 10)]
    assert "1 of 1 fills exceeded their day's whole volume" in free.warnings


def test_orders_share_a_bar_s_volume():
    kind = by_bar(bar1=lambda self: [self.buy(size=30), self.buy(size=30)])
    assert brief(backtest(THIN, kind).ledger.fills) == [(2, 30, 10), (2, 10, 10), (3, 20, 10)]


def test_a_purchase_waits_out_limit_up_and_a_sale_limit_down():
    market = locked([100, 125, 156, 160, 120, 110], flat=(1, 2, 4))
    plan = {0: {"A": 1}, 3: {}}
    result = scripted(market, plan)
    assert fills(result) == [(4, "A", 6, 160), (8, "A", -6, 110)]
    assert events(result) == [(2, "locked"), (3, "locked"), (4, "trimmed"), (5, "locked")]
    assert "orders: 3 kept from a bar locked at its price limit" in result.warnings
    assert [fill[0] for fill in fills(scripted(market, plan, price_limits=False))] == [2, 5]


def test_a_stop_cannot_sell_into_limit_down_either():
    stop = {"size": 5, "exectype": bt.Order.Stop, "price": 95}
    kind = by_bar(bar1=lambda self: [self.buy(size=5), self.sell(**stop)])
    result = backtest(locked([100, 100, 90, 85], flat=(2,)), kind)
    assert brief(result.ledger.fills) == [(2, 5, 100), (4, -5, 85)]


@pytest.mark.parametrize(
    "market",
    [
        locked([100, 80, 80], flat=(1,)),
        locked([100, 102, 102], flat=(1,)),
        locked([100, 125, 125], flat=(0, 1, 2)),
        tiny_market({"A": [100, 125, 125]}),
        tiny_market({"A": [100, 125, 125]}, high={"A": [101, np.nan, 126]}),
        changed(locked([10, 100, 100], flat=(1,)), splits=tiny_market({"A": [1, 0.1, 1]}).close),
    ],
    ids=["limit-down", "a small move", "no real range", "closes", "no range today", "a split"],
)
def test_any_other_bar_at_one_price_can_be_bought(market):
    assert fills(scripted(market))[0][0] == 2


def test_both_rules_hold_on_stock_feeds_with_the_stock_broker():
    market = changed(locked([100, 125, 126, 126], flat=(1,)), volume=THIN.volume[:4] / 8)
    cerebro = new_cerebro(1000)
    cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(market, "A")), name="A")
    cerebro.addstrategy(EqualWeightStrategy, lookback=0)
    strategy, said = finished(cerebro)
    assert brief(fills_of(strategy)) == [(3, 5, 126), (4, 2, 126)]
    assert "1 held to the limit on volume, 1 kept from a bar locked" in said
    cerebro.broker = MarketBroker(cash=1000, costs=Costs(volume_limit=False, price_limits=False))
    assert brief(fills_of(finished(cerebro)[0])) == [(2, 8, 125)]


SWINGING = tiny_market({"A": [100, 102, 99.96, 100, 100]}, volume={"A": [1e4] * 5})


@pytest.mark.parametrize("cash", [2e4, 8e4])
def test_impact_is_the_volatility_times_the_root_of_the_share_of_volume(cash):
    bought, sold = scripted(SWINGING, {2: {"A": 0.5}, 3: {}}, cash, impact=0.5).ledger.fills
    root = math.sqrt(bought.shares / 1e4)
    assert bought.price == pytest.approx(100 * (1 + 0.5 * 0.02 * root))
    volatility = math.sqrt((2 * 0.02**2 + (100 / 99.96 - 1) ** 2) / 3)
    assert sold.price == pytest.approx(100 * (1 - 0.5 * volatility * root))


def test_impact_overspends_nothing_passes_no_limit_and_says_where_it_cannot_apply():
    (fill,) = scripted(SWINGING, {2: {"A": 1}}, 1e5, impact=5).ledger.fills
    assert (fill.shares, round(fill.price, 3)) == (969, 103.113)
    kind = by_bar(bar3=lambda self: self.buy(size=900, exectype=bt.Order.Limit, price=101))
    assert brief(backtest(SWINGING, kind, impact=5).ledger.fills) == [(4, 900, 101)]
    blind = scripted(tiny_market({"A": [10, 11]}), impact=1)
    assert "1 of 1 fills have no known volume, so impact did not apply to them" in blind.warnings


def test_the_flags_and_a_paper_account_have_them_all(tmp_path):
    market = ranged_market(0)
    write_prices(changed(market, volume=market.volume / 1e4), path := tmp_path / "p.csv")
    options = {"lookback": 25, "impact": 0.5, "volume_limit": False, "lot_size": 0.01}
    expected = backtest(path, "min-variance", days_of_volume=3, **options)
    flags = "--lookback 25 --impact 0.5 --no-volume-limit --lot-size 0.01 --days-of-volume 3"
    found = run_json("backtest", path, "--strategy", "min-variance", *flags.split())
    assert found["fills"] == expected.to_dict()["fills"]
    options |= {"start": expected.start, "days_of_volume": 3}
    account = PaperAccount.create(tmp_path / "a", path, "min-variance", **options)
    for day in market.dates[[25, 26, 45, 46, 79]]:
        account.run(day)
    assert account.result().ledger.fills == expected.ledger.fills


@pytest.mark.parametrize("allocation", ["greedy", "nearest", "exact"])
def test_a_lot_may_be_a_fraction(allocation):
    market = tiny_market({"A": [60_000] * 4, "B": [3000] * 4})
    plan = {0: {"A": 0.48, "B": 0.51}, 1: {"A": 0.18, "B": 0.81}, 2: {}}
    result = scripted(market, plan, 10_000, lot_size=0.001, allocation=allocation)
    assert [fill[2] for fill in fills(result)] == [0.08, 1.7, -0.05, 1, -2.7, -0.03]
    assert result.shares.iloc[-1].tolist() == [0, 0]


def test_a_split_keeps_fractions_down_to_the_lot():
    market = tiny_market({"A": [100, 100, 300]}, splits={"A": [1, 1, 1 / 3]})
    (action,) = scripted(market, cash=10, lot_size=0.01).ledger.actions
    assert (action.shares_before, action.shares_after) == (0.1, 0.03)
    assert action.cash == pytest.approx(1)


def test_fractions_can_be_allocated_and_held():
    lots = allocate({"A": 0.5, "B": 0.5}, {"A": 6e4, "B": 30}, 1e4, {"A": 0.001, "*": 1})
    assert lots.shares.to_dict() == {"A": 0.083, "B": 167}
    market = tiny_market({"A": [6e4] * 2, "B": [3e3] * 2})
    options = {"lookback": 1, "cash": 3000, "holdings": {"A": 0.15}}
    assert decide(market, "equal-weight", lot_size=0.01, **options).rebalance.orders == {
        "A": -0.05,
        "B": 2,
    }
    for lot in (0, 1.5, 1 / 3, 1e-9, True, "1"):
        with pytest.raises(SettingError, match="a fraction of up to eight decimals"):
            backtest(market, "equal-weight", lookback=1, lot_size=lot)
