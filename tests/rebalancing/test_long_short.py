"""Strategies with negative weights and leverage, alone and with the other limits."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Bounds,
    Costs,
    DataError,
    RebalanceStrategy,
    SettingError,
    allocate,
    backtest,
    decide,
    load_market,
    outlook,
    sweep,
)
from bt_robust.optimize.constraints.leverage import Leverage
from tests.support.markets import changed, factor_returns, quiet_market, tiny_market
from tests.support.paper import assert_same, create

MARKET = quiet_market(8, 200)
BOOK = {"lookback": 60, "commission": 0.001, "ball": 1, "leverage": 1.6}
FLAT = tiny_market({"A": [100] * 4, "B": [50] * 4})
PAIR = {"S0000": 1.2, "S0001": -0.5}


class Own(RebalanceStrategy):
    params = (("lookback", 0), ("aim", None))
    estimates_risk = False

    def target_weights(self, snapshot):
        return self.p.aim


def exposures(result):
    """The gross and the net of each rebalance's targets."""
    targets = pd.DataFrame([entry.targets for entry in result.ledger.rebalances])
    return targets.abs().sum(axis=1), targets.sum(axis=1)


def sold(entry, market):
    close = market.close.loc[pd.Timestamp(entry.date)]
    return sum(-n * close[t] for t, n in entry.orders.items() if n < 0) / entry.value


@pytest.mark.parametrize(("leverage", "net"), [(1.6, 1), (2, 0), (1.5, 1.5), (1, -0.5)])
def test_a_book_holds_its_exposures_by_both_drivers(leverage, net):
    options = BOOK | {"leverage": leverage, "net": net, "risk_aversion": 1}
    options["borrow_fee" if leverage > net else "loan_spread"] = 0.01
    result, other = (
        backtest(MARKET, "mean-variance", engine=e, **options) for e in ("arrays", "backtrader")
    )
    assert_same(result, other)
    assert result.warnings == []
    held = result.weights.loc[pd.Timestamp(result.ledger.fills[-1].date)]
    assert (held.abs().sum(), held.sum()) == pytest.approx((leverage, net), abs=0.05)


def test_constraints_allow_what_the_options_allow():
    by_option = backtest(MARKET, "mean-variance", **BOOK)
    others = BOOK | {"leverage": None}
    assert_same(backtest(MARKET, "mean-variance", constraints=[Leverage(1.6)], **others), by_option)
    floors = np.r_[-0.1, np.zeros(6), -0.1]
    result = backtest(MARKET, "mean-variance", constraints=[Bounds(floors)], **others)
    assert set(result.weights.columns[result.weights.min() < 0]) <= {"S0000", "S0007"}
    assert result.weights.min(axis=None) < -0.09


def test_the_optimiser_knows_the_fees_and_what_cannot_be_shorted():
    def shorts(**terms):
        targets = decide(MARKET, "mean-variance", calibrate=False, **BOOK | terms).rebalance.targets
        return {ticker for ticker, weight in targets.items() if weight < 0}

    first = min(shorts())
    assert first not in shorts(no_short=[first]) != set()
    assert first not in shorts(borrow_fee={first: 9.0}) != set()


def test_fixed_weights_may_be_negative_with_no_other_option():
    result = backtest(FLAT, "fixed-weights", weights={"A": 1.3, "B": -0.3}, cash=10_000)
    assert [(fill.ticker, fill.shares) for fill in result.ledger.fills] == [("B", -60), ("A", 130)]
    assert result.warnings == []


def test_dated_weights_cross_zero_in_lots():
    weights = pd.DataFrame({"A": [0.5, -0.5], "B": [-0.5, 0.5]}, FLAT.dates[[0, 2]])
    result = backtest(FLAT, "fixed-weights", weights=weights, cash=10_300, lot_size=10)
    assert [entry.shares for entry in result.ledger.rebalances] == [
        {"A": 50, "B": -100},
        {"A": -50, "B": 100},
    ]
    assert result.ledger.days[-1].cash == 10_300


def test_weights_above_one_need_leverage():
    with pytest.raises(SettingError, match=r"150%.*leverage"):
        backtest(FLAT, "fixed-weights", weights={"A": 1.5})
    result = backtest(FLAT, "fixed-weights", weights={"A": 1.5}, leverage=1.5, cash=10_000)
    assert result.ledger.days[-1].cash == -5_000
    result = backtest(FLAT, "equal-weight", leverage=2, net=2, cash=10_000, lookback=0)
    assert result.ledger.rebalances[0].shares == {"A": 100, "B": 200}


def test_a_user_s_own_shorts_need_leverage_or_shorts():
    aim = {"A": 1.5, "B": -0.5}
    with pytest.raises(DataError, match=r"shorts=True.*leverage"):
        backtest(FLAT, Own, aim=aim)
    assert backtest(FLAT, Own, aim=aim, shorts=True).ledger.rebalances[0].targets == aim
    result = backtest(FLAT, Own, aim=aim, leverage=1.6)
    assert result.ledger.rebalances[0].targets == pytest.approx({"A": 1.2, "B": -0.4})
    assert "scaled by 0.8" in result.warnings[0]
    result = backtest(FLAT, Own, aim=aim, shorts=True, no_short=["B"])
    assert result.ledger.rebalances[0].targets == {"A": 1}
    assert "not sold short, being in no_short: B" in " ".join(result.warnings)
    assert (
        "the net exposure was broken" in backtest(FLAT, Own, aim=aim, leverage=2, net=0).warnings[0]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"leverage": None, "net": 0}, "net needs leverage"),
        ({"buy_only": True}, "buy_only"),
        ({"cash_share": 0.1}, "cash_share"),
        ({"min_weight": 0.1}, "min_weight"),
        ({"leverage": 4}, "maintenance_margin"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(SettingError, match=words):
        backtest(MARKET, "mean-variance", **BOOK | options)


@pytest.mark.parametrize("net", [0, 1])
@pytest.mark.parametrize("limit", [{"max_loss": 0.02}, {"drawdown_limit": 0.05}])
def test_limits_on_loss_shrink_both_sides(limit, net):
    options = BOOK | {"net": net, "risk_aversion": 1}
    free, result = (backtest(MARKET, "mean-variance", **options, **each) for each in ({}, limit))
    (gross, total), first = exposures(result), result.ledger.rebalances[0]
    assert first.targets == pytest.approx(
        {t: w * gross[0] / 1.6 for t, w in free.ledger.rebalances[0].targets.items()}, abs=1e-7
    )
    assert (gross < 1).all()
    assert total.tolist() == pytest.approx((net * gross / 1.6).tolist(), abs=1e-6)
    assert all(0 < entry.loss_bound <= 0.02 for entry in result.ledger.rebalances)
    assert result.warnings == []


def test_a_squeeze_cuts_the_short_between_rebalances():
    close = 100 * (1 + factor_returns(2, 120) / 4).cumprod()
    close.iloc[95:, 1] *= 1.02 ** np.arange(25)
    options = {
        "weights": {"S0000": 0.5, "S0001": -0.5},
        "rebalance": "yearly",
        "start": close.index[70],
    }
    result = backtest(load_market(close), "fixed-weights", drawdown_limit=0.1, **options)
    cuts = {
        (event.ticker, event.detail.split()[0])
        for event in result.ledger.events
        if event.kind == "drawdown"
    }
    assert cuts == {("S0000", "sell"), ("S0001", "buy")}
    assert abs(result.summary["max_drawdown"]) < 0.11


@pytest.mark.parametrize("more", [{}, {"max_loss": 0.03}, {"deposit": -30_000}, {"net": 0}])
def test_turnover_counts_short_sales_after_the_first_book(more):
    result = backtest(MARKET, "mean-variance", turnover=0.1, risk_aversion=1, **BOOK | more)
    first, *later = result.ledger.rebalances
    assert "max_loss" in more or sold(first, MARKET) > 0.29
    assert "max_loss" in more or max(sold(entry, MARKET) for entry in later) == pytest.approx(
        0.1, abs=0.005
    )
    assert all(entry.status != "skipped" for entry in later)
    assert max(entry.loss_bound for entry in later) <= more.get("max_loss", 1)


def test_drift_beyond_the_leverage_gives_way_to_turnover_and_says_so():
    close = MARKET.close.iloc[-1]
    shares = {"S0000": round(15e5 / close["S0000"]), "S0001": -round(5e5 / close["S0001"])}
    plan = decide(
        MARKET, "mean-variance", holdings=shares, cash=0, turnover=0.05, calibrate=False, **BOOK
    )
    weights = pd.Series(plan.rebalance.targets)
    assert (weights.sum(), weights.abs().sum()) == pytest.approx((1, 1.9), abs=1e-3)
    assert any("the Leverage limit was broken" in line for line in plan.warnings)


def test_a_halted_short_is_kept_and_the_rest_solved_around_it():
    entry = backtest(MARKET, "mean-variance", **BOOK).ledger.rebalances[1]
    ticker = min(entry.targets, key=entry.targets.get)
    volume = pd.DataFrame(1e9, MARKET.dates, MARKET.tickers)
    volume.loc[pd.Timestamp(entry.date) + pd.Timedelta(days=9) :, ticker] = 0
    after = backtest(changed(MARKET, volume=volume), "mean-variance", **BOOK).ledger.rebalances[2]
    assert (after.frozen, after.shares[ticker]) == ([ticker], entry.shares[ticker])
    assert sum(after.targets.values()) == pytest.approx(1)
    assert sum(map(abs, after.targets.values())) <= 1.6 + 1e-6


def test_withdrawals_shrink_both_sides():
    weights = {"S0000": 1.3, "S0001": -0.3}
    result = backtest(MARKET, "fixed-weights", weights=weights, rebalance="once", deposit=-50_000)
    assert {e.detail.split()[0] for e in result.ledger.events if e.kind == "withdrawal"} == {
        "buy",
        "sell",
    }
    assert result.summary["net_deposits"] == -50_000 * 9


@pytest.mark.slow
def test_drift_waits_for_a_short_to_move():
    options = {"weights": PAIR, "rebalance": "daily"}
    often, seldom = (backtest(MARKET, "fixed-weights", drift=d, **options) for d in (None, 0.05))
    assert 2 < len(seldom.ledger.fills) < len(often.ledger.fills) / 5
    assert (seldom.weights.iloc[2:] - pd.Series(PAIR)).abs().max(axis=None) < 0.15


def test_a_decision_shows_shorts_and_the_limits_that_bind():
    plan = decide(
        MARKET,
        "mean-variance",
        max_weight=0.25,
        risk_aversion=1,
        calibrate=False,
        **BOOK | {"net": 0},
    )
    assert plan.table["weight"].min() == pytest.approx(-0.25)
    assert plan.cash + plan.table["value"].sum() + plan.fees == pytest.approx(1e6)
    assert {"Leverage", "Bounds"} == {each["constraint"] for each in plan.binding}
    assert plan.to_dict()["lots"].keys() == plan.rebalance.shares.keys()
    assert plan.risk["yearly_loss_bound"] > plan.loss_bound > 0


@pytest.mark.parametrize("more", [{}, {"net": 1.4}, {"deposit": 1000}])
@pytest.mark.slow
def test_a_walk_forward_follows_a_signed_book(more):
    runs = sweep(MARKET, "mean-variance", {"risk_aversion": [1, 5]}, workers=1, **BOOK | more)
    result = runs.walk_forward(train=40, test=40).result
    assert result.weights.min(axis=None) < -0.05
    assert result.weights.iloc[5:].sum(axis=1).mean() == pytest.approx(more.get("net", 1), abs=0.05)


@pytest.mark.slow
def test_an_outlook_takes_the_strategy_s_shorts():
    market = quiet_market(8, 800)
    found = outlook(market, strategy="mean-variance", paths=100, **BOOK | {"risk_aversion": 1})
    assert (found.weights.sum(), found.weights.abs().sum()) == pytest.approx((1, 1.6))


@pytest.mark.slow
def test_a_paper_account_trades_as_the_backtest(tmp_path):
    options = BOOK | {"net": 1.2, "start": MARKET.dates[70], "borrow_fee": 0.02, "max_weight": 0.5}
    account = create(tmp_path, MARKET, "mean-variance", **options)
    for bar in (70, 71, 130, 199):
        account.run(as_of=MARKET.dates[bar])
    assert_same(account.result(), backtest(MARKET, "mean-variance", **options))


@pytest.mark.parametrize(
    "method", ["greedy", pytest.param("exact", marks=pytest.mark.slow), "nearest"]
)
def test_signed_lots_stay_near_their_targets_and_within_the_cash(method):
    rng = np.random.default_rng(0)
    for _ in range(10):
        prices, weights = (
            pd.Series(rng.uniform(5, 50, 5)),
            pd.Series(rng.permutation([0.6, 0.5, 0.2, -0.2, -0.1])),
        )
        held = pd.Series(rng.integers(-300, 300, 5))
        lots = allocate(
            weights, prices, 1e5, 10, method, holdings=held, costs=Costs(0.002, 0.002), shorts=True
        )
        assert ((lots.shares * prices - weights * 1e5).abs() < 20 * prices + 300).all()
        assert lots.cash >= 0 or method == "nearest"
        assert lots.cash + lots.fees + lots.shares @ prices == pytest.approx(1e5)


def test_a_margin_call_is_no_missed_target():
    market = tiny_market({"A": [100, 100, 100, 140, *[140] * 8]})
    result = backtest(market, "fixed-weights", weights={"A": -1.5}, rebalance="once")
    assert [line.split(":")[0] for line in result.warnings] == ["there was a margin call"]
