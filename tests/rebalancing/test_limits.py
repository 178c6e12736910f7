"""Each setting is honoured on the real holdings, or the run says that it was not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from bt_robust import (
    Bounds,
    CashShare,
    DaysOfVolume,
    GroupLimit,
    InfeasibleError,
    MaxHoldings,
    MinWeight,
    Nominal,
    RebalanceStrategy,
    RobustOptimizer,
    SettingError,
    TradingCosts,
    Turnover,
    backtest,
    decide,
    load_market,
)
from tests.support.markets import changed, eventful_market

DAYS = pd.bdate_range("2020-01-01", periods=400)


def walks(levels, volatility=0.01):
    moves = np.random.default_rng(0).normal(0, volatility, (len(DAYS), len(levels)))
    return pd.DataFrame(
        levels * np.exp(moves.cumsum(axis=0)), DAYS, list("ABCDEFGHIJKL"[: len(levels)])
    )


def run(prices, *constraints, **options):
    return backtest(prices, "min-variance", constraints=constraints, **{"lookback": 60} | options)


def told(result, *words):
    return any(all(word in line for word in words) for line in result.warnings)


def traded(result):
    """Each fill after the first day's, as a signed share of the account."""
    later = result.fills[result.fills.date > result.fills.date.min()]
    return pd.Series(
        (later.shares * later.price / result.equity[later.date].to_numpy()).to_numpy(), later.date
    )


def test_a_band_holds_although_lots_leave_cash_over():
    result = backtest(
        walks([100] * 8), "mean-variance", risk_aversion=200, lookback=60, band=0.05, fill="close"
    )
    assert (len(traded(result)) > 5, traded(result).abs().min() > 0.049) == (True, True)
    assert (result.warnings, result.weights.sum(axis=1).min() > 0.949) == ([], True)


def test_cash_beyond_the_band_is_invested_in_trades_that_reach_it():
    returns = walks([100] * 8).pct_change().iloc[1:]
    optimizer = RobustOptimizer(Nominal(), 500, band=0.05)
    held = 0.92 * optimizer.optimize(returns).weights
    change = optimizer.optimize(returns, held).weights - held
    assert change[change.abs() > 1e-9].tolist() == pytest.approx([0.08])


def test_a_band_that_must_give_way_to_a_cap_is_reported():
    result = run(walks([100] * 4), Bounds(upper=0.26), band=0.1)
    assert told(result, "the band was broken", "for a constraint")


@pytest.mark.parametrize("floor", [{"A": 0.2}, 0.1])
@pytest.mark.parametrize(("fault", "why"), [(np.nan, "0.0% against"), (100, "price too stale")])
def test_a_floor_on_a_stock_that_cannot_be_bought_is_reported(floor, fault, why):
    prices = walks([100] * 4)
    prices.iloc[: 200 if np.isnan(fault) else 400, 0] = fault
    assert told(run(prices, Bounds(lower=floor)), "the floor on a weight", "A had", why)
    assert run(walks([100] * 4), Bounds(lower=floor)).warnings == []


def test_a_stock_that_fails_the_screen_is_sold_no_faster_than_the_turnover_limit():
    prices = walks([100] * 4)
    prices.iloc[200:, 0] = prices.iloc[200, 0]
    result = run(prices, Bounds(upper=0.5), Turnover(0.05), fill="close")
    sold = -traded(result).clip(upper=0).groupby("date").sum()
    assert (sold.max(), result.shares["A"].iloc[-1]) == (pytest.approx(0.05, abs=0.001), 0)
    assert result.warnings == []


@pytest.mark.parametrize("allocation", ["greedy", "nearest", "exact"])
def test_lots_take_no_holding_above_its_cap(allocation):
    prices = walks([10_000] + [2600] * 11, 0.002)[:90]
    options = {"market": "idx", "cash": 5e6, "allocation": allocation, "rebalance": "once"}
    result = run(prices, Bounds(upper=0.1), fill="close", **options)
    assert 0.09 < result.weights.iloc[0].max() <= 0.1051
    assert told(result, "could never be bought: A (no lot")


@pytest.mark.parametrize("allocation", ["greedy", "nearest", "exact"])
def test_lots_leave_no_holding_below_its_minimum(allocation):
    options = {"cash": 2000, "allocation": allocation, "fill": "close", "rebalance": "once"}
    weights = run(walks([170] * 8), MinWeight(0.12), **options).weights.iloc[0]
    assert weights[weights > 0].min() >= 0.115
    assert weights.sum() > 0.8


def test_a_strategy_s_own_optimiser_is_held_to_its_constraints_too():
    class Own(RebalanceStrategy):
        def target_weights(self, snapshot):
            optimizer = RobustOptimizer(Nominal(), constraints=[Bounds(lower=0.2)])
            return optimizer.optimize(snapshot.returns)

    result = backtest(walks([100, 100, 900]), Own, lookback=60, cash=500)
    assert told(result, "the floor on a weight", "C had 0.0%")


def test_a_decision_names_what_its_lots_break():
    options = {"constraints": [Bounds(lower=0.2)], "cash": 500, "commission": 0.1}
    found = decide(walks([100, 100, 900]), "min-variance", **options).to_dict()["warnings"]
    assert [line[:14] for line in found[:2]] == ["commission=0.1", "the floor on a"]


def test_a_minimum_fee_stops_the_trades_that_do_not_earn_it(demo):
    market = demo.between(None, "2006-12-31")
    options = {"cash": 2000, "min_fee": 5, "resamples": 100}
    aware, blind = (
        backtest(market, "recommended", cost_aware=on, **options) for on in (True, False)
    )
    assert aware.fees < 0.6 * blind.fees
    assert aware.weights.sum(axis=1).mean() > 0.9


@pytest.mark.parametrize(("minimum", "trades"), [(1e-5, True), (0.01, False)])
def test_a_trade_is_made_only_if_it_gains_more_than_its_minimum_fees(minimum, trades):
    returns, held = walks([100] * 2).pct_change().iloc[1:], {"A": 0.9, "B": 0.1}
    free = RobustOptimizer(Nominal(), 20).optimize(returns)
    still = RobustOptimizer(Nominal(), 20).optimize(returns, held, frozen=held)
    assert (still.objective - free.objective > 2 * minimum / 21) == trades
    found = RobustOptimizer(Nominal(), 20, costs=TradingCosts(minimum=minimum)).optimize(
        returns, held
    )
    assert found.weights.tolist() == pytest.approx((free if trades else still).weights.tolist())
    assert found.objective == pytest.approx(min(free.objective + 2 * minimum / 21, still.objective))


@pytest.mark.slow
def test_cash_takes_the_room_that_a_frozen_holding_leaves():
    close = walks([100] * 8)
    close["A"] = walks([100], 0.001)["A"]
    close.iloc[100:, 0] = 0.8 * close.iloc[99, 0]
    volume = close * 0 + 1e9
    volume.iloc[101:, 0] = 0
    market = changed(load_market(close), volume=volume)
    result = run(market, MaxHoldings(5), Bounds(upper=0.2))
    last = min(result.ledger.rebalances, key=lambda entry: sum(entry.targets.values()))
    assert "skipped" not in set(result.rebalances.status)
    assert sorted(last.targets.values())[1:] == pytest.approx([0.2] * 4)
    assert (last.frozen, sum(last.targets.values()) < 0.99) == (["A"], True)


def test_a_position_is_limited_to_days_of_its_usual_volume():
    close = walks([100] * 3, 0.001)
    market = changed(load_market(close), volume=close * 0 + [500, 1000, 1e6])
    shares = run(market, DaysOfVolume(2), order_life=9).shares.iloc[-1]
    assert shares[["A", "B"]].tolist() == pytest.approx([1000, 2000], rel=0.01)
    thin = run(market.select(["A", "B"]), DaysOfVolume(2))
    assert thin.shares.iloc[-1].tolist() == pytest.approx([1000, 2000], rel=0.01)
    assert told(thin, "of the account was in cash")
    assert told(run(close, DaysOfVolume(2)), "DaysOfVolume", "no known volume")
    with pytest.raises(SettingError, match="needs volumes"):
        RobustOptimizer(Nominal(), constraints=[DaysOfVolume(2)]).optimize(market.returns)


def test_a_rate_that_is_surely_a_percentage_is_the_first_warning():
    result = run(walks([100] * 3), commission=0.15)
    assert result.warnings[0] == "commission=0.15 means 15% of each trade; for 0.15%, write 0.0015"


SHARE = st.sampled_from
LIMITS = st.fixed_dictionaries(
    {},
    optional={
        "cap on a weight": SHARE([0.3, 0.5]).map(lambda cap: Bounds(upper=cap)),
        "floor on a weight": SHARE([0.05, {"S1": 0.2}]).map(Bounds),
        "GroupLimit": SHARE([(0, 0.3), (0.3, 0.6)]).map(
            lambda s: GroupLimit("g", ["S0", "S2"], *s)
        ),
        "Turnover": SHARE([0.05, 0.2]).map(Turnover),
        "CashShare": SHARE([0.1]).map(CashShare),
        "MaxHoldings": SHARE([2, 4]).map(MaxHoldings),
        "MinWeight": SHARE([0.1, 0.25]).map(MinWeight),
    },
)


def excess(limit, before, after):
    """By how much these weights break a constraint, worked out from its own fields."""
    if isinstance(limit, Bounds):
        return max((after - limit.upper).max(), (pd.Series(limit.lower, after.index) - after).max())
    if isinstance(limit, GroupLimit):
        weight = after[list(limit.tickers)].sum()
        return max(weight - limit.upper, limit.lower - weight)
    if isinstance(limit, Turnover):
        return (before - after).clip(lower=0).sum() - limit.limit
    if isinstance(limit, CashShare):
        return after.sum() - 1 + limit.share
    if isinstance(limit, MaxHoldings):
        return (after > 0).sum() - limit.count
    return limit.weight - after[after > 0].min()


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    limits=LIMITS,
    account=st.fixed_dictionaries(
        {
            "cash": SHARE([700, 4000, 30_000]),
            "lot_size": SHARE([1, 10]),
            "min_fee": SHARE([0, 2]),
            "cost_aware": st.booleans(),
            "band": SHARE([0, 0.05]),
            "allocation": SHARE(["greedy", "nearest"]),
        }
    ),
)
def test_no_broken_constraint_goes_unreported(seed, limits, account):
    market = eventful_market(seed)
    try:
        result = run(market, *limits.values(), lookback=10, fill="close", **account)
    except InfeasibleError:
        reject()  # these limits could never be met
    close, fills = market.close.ffill(), result.fills
    for entry in result.ledger.rebalances:
        day = pd.Timestamp(entry.date)
        if entry.status == "skipped":
            assert told(result, "kept the holdings")
            continue
        if fills.date.between(day, day + pd.Timedelta(days=8), "right").any():
            continue  # its orders were still filling
        after = result.shares.loc[day].reindex(market.tickers, fill_value=0)
        moved = fills[fills.date == day].groupby("ticker").shares.sum()
        before = after.sub(moved, fill_value=0)
        before, after = ((n * close.loc[day]).fillna(0) / entry.value for n in (before, after))
        for name, limit in limits.items():
            assert not excess(limit, before, after) > 0.0051 or told(result, name, "was broken")
        small = (after - before).abs().between(1e-9, account["band"] - 0.0051)
        assert not small.any() or told(result, "the band was broken")
