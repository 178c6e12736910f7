"""The loss bound, and the limit on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.loss_limit import MARKETS, market_of, simulated
from bt_robust import (
    EqualWeightStrategy,
    MovingWindowStrategy,
    Performance,
    RebalanceStrategy,
    SettingError,
    Solution,
    backtest,
    compare,
    decide,
    sweep,
)
from bt_robust.simulation.result.losses import kupiec, wilson
from tests.support import shared
from tests.support.commands import run, run_json
from tests.support.markets import changed, eventful_market, quiet_market
from tests.support.scripts import finished, new_cerebro
from tests.support.strategies import ENGINES, Scripted

MARKET = quiet_market(4, 400)
WEEKLY = {"lookback": 60, "rebalance": "weekly"}


def bounds(result):
    return [entry.loss_bound for entry in result.ledger.rebalances]


def losses_by_the_days(result):
    values = result.equity[[pd.Timestamp(entry.date) for entry in result.ledger.rebalances]]
    return -values.pct_change().to_numpy()[1:]


@pytest.mark.parametrize("strategy", ["equal-weight", ("moving-window", {"window": 30})])
def test_the_bounds_are_those_of_the_documented_rule(strategy):
    result = backtest(MARKET, strategy, **WEEKLY, lot_size=0.0001)
    multiple, expected, losses = 1.9, [], [*losses_by_the_days(result), 0]
    for entry, loss in zip(result.ledger.rebalances, losses, strict=True):
        past = MARKET.returns[: str(entry.date)].iloc[-60:]
        squares = past.mul(pd.Series(entry.targets)).sum(axis=1) ** 2
        pace = 60 / (past.index[-1] - MARKET.dates[MARKET.dates < past.index[0]][-1]).days
        recent = max(squares.ewm(halflife=15 * pace).mean().iloc[-1] / squares.mean(), 0.25)
        variance = (entry.worst_variance or squares.mean()) * recent * 7 * pace
        expected.append(multiple * variance**0.5)
        multiple *= np.exp(0.2 * ((loss > expected[-1]) - 0.05))
    assert bounds(result) == pytest.approx(expected, rel=1e-5)
    assert 0 < (~result.losses["held"]).sum() < 10
    assert result.losses["loss"].tolist() == pytest.approx(losses[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fat tails", "clusters", "regimes"])
@pytest.mark.parametrize(("confidence", "limit"), [(0.95, 0.01), (0.9, None), (0.99, 0.02)])
def test_the_long_run_rate_is_within_a_point_of_the_level(kind, confidence, limit):
    options = {"lookback": 100, "rebalance": 5, "max_loss": limit, "loss_confidence": confidence}
    result = backtest(simulated(kind, 4000, seed=7), "equal-weight", **options)
    held = losses_by_the_days(result) <= bounds(result)[:-1]
    assert held.mean() == pytest.approx(confidence, abs=0.01)
    assert result.loss_record["held"] == pytest.approx(held.mean())
    assert max(bounds(result)) <= (limit or 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us-large", "dow", "countries", "hang-seng"])
def test_the_limit_holds_on_real_markets(name):
    shared("data/markets")
    result = backtest(market_of(name), "recommended", max_loss=0.03, **MARKETS[name])
    losses = losses_by_the_days(result)
    low, high = (0.935, 0.98) if len(losses) > 200 else (0.9, 1)
    assert low <= (losses <= 0.03).mean() <= high
    assert result.weights.sum(axis=1).mean() > 0.25
    assert not [line for line in result.warnings if "in cash" in line or "broken" in line]


@pytest.mark.parametrize("engine", ENGINES)
def test_later_prices_change_no_earlier_bound(engine):
    options = {"lookback": 10, "rebalance": 3, "max_loss": 0.03, "engine": engine}
    market = eventful_market(5)
    whole = backtest(market, "min-variance", **options).ledger.rebalances
    for end in market.dates[[30, 55]]:
        part = backtest(market.between(end=end), "min-variance", **options).ledger.rebalances
        assert [e.loss_bound for e in part] == [e.loss_bound for e in whole[: len(part)]]


def test_just_enough_cash_is_held_and_the_portfolio_keeps_its_shape():
    free, held = (backtest(MARKET, "min-variance", **WEEKLY, max_loss=n) for n in (None, 0.01))
    first, limited = free.ledger.rebalances[0], held.ledger.rebalances[0]
    share = 0.01 / first.loss_bound
    assert share < 0.9
    assert limited.targets == pytest.approx({t: share * w for t, w in first.targets.items()})
    assert limited.worst_variance == pytest.approx(share**2 * first.worst_variance)
    assert bounds(held) == pytest.approx([0.01] * len(bounds(held)))
    loose = backtest(MARKET, "min-variance", **WEEKLY, max_loss=0.5)
    assert loose.ledger.fills == free.ledger.fills


@pytest.mark.slow
def test_costs_and_constraints_apply_to_the_invested_part():
    options = WEEKLY | {"window": 30, "cost_aware": True, "commission": 0.01, "min_weight": 0.2}
    free, held = (backtest(MARKET, **options, max_loss=limit) for limit in (None, 0.01))
    assert held.turnover < 0.6 * free.turnover  # taking the cash for new money, it would be more
    assert not [line for line in held.warnings if "broken" in line]


def test_a_band_spares_the_small_purchases_that_a_limit_would_make():
    result = backtest(MARKET, "min-variance", **WEEKLY, max_loss=0.01, band=0.03)
    bought = [
        shares * MARKET.close.loc[str(entry.date), ticker] / entry.value
        for entry in result.ledger.rebalances
        for ticker, shares in entry.orders.items()
        if 0 < shares < entry.shares[ticker]
    ]
    assert min(bought) > 0.029
    assert max(bounds(result)) <= 0.01


def test_deposits_are_no_gain_and_withdrawals_no_loss():
    options = {"lookback": 60, "cash": 1e5, "lot_size": 0.001, "fill": "close"}
    plain, *others = (
        backtest(MARKET, "equal-weight", deposit=n, **options) for n in (0, 9e3, -3e3)
    )
    for other in others:
        assert other.losses["loss"].tolist() == pytest.approx(
            plain.losses["loss"].tolist(), rel=0.005
        )


def test_holdings_that_a_strategy_leaves_alone_are_sold_down_to_the_limit():
    close = MARKET.close.copy()
    close.iloc[100:120] *= np.resize([1.1, 0.9], (20, 1))
    plan = {90: dict.fromkeys(MARKET.tickers, 0.25), 95: None, 119: None}
    options = {"plan": plan, "lookback": 60, "max_loss": 0.1}
    _, calm, wild = backtest(changed(MARKET, close=close), Scripted, **options).ledger.rebalances
    assert (calm.status, calm.orders, 0 < calm.loss_bound < 0.1) == ("skipped", {}, True)
    assert max(wild.orders.values()) < 0
    assert wild.loss_bound == pytest.approx(0.1)


def test_a_limit_that_frozen_holdings_or_whole_lots_break_is_reported():
    close, volume = MARKET.close.copy(), MARKET.close * 0 + 1e6
    close.iloc[100:118, 0] *= np.resize([1.2, 0.8], 18)
    volume.iloc[119:, 0] = 0
    plan = {bar: dict.fromkeys(MARKET.tickers, 0.25) for bar in (90, 119)}
    market = changed(MARKET, close=close, volume=volume)
    result = backtest(market, Scripted, plan=plan, lookback=60, max_loss=0.05)
    assert bounds(result)[1] > 0.05
    assert list(result.ledger.rebalances[1].shares) == market.tickers[:1]
    assert "holdings that cannot trade keep the loss bound" in " ".join(result.warnings)
    price = MARKET.close.iloc[90, 0]
    options = {"lookback": 60, "cash": 1.1 * price, "allocation": "nearest"}
    plan = {90: {MARKET.tickers[0]: 1}}
    (full,) = bounds(backtest(MARKET, Scripted, plan=plan, **options))
    lumpy = backtest(MARKET, Scripted, plan=plan, max_loss=0.75 * full, **options)
    assert "whole lots keep the loss bound" in " ".join(lumpy.warnings)


def test_a_calendar_of_one_s_own_sets_the_length_of_the_period():
    class Quarterly(EqualWeightStrategy):
        stateless = True

        def is_due(self, today):
            return self.tape.bar % 63 == 0

    own = backtest(MARKET, Quarterly, lookback=60, start=MARKET.dates[63])
    counted = backtest(MARKET, "equal-weight", lookback=60, rebalance=63, start=MARKET.dates[63])
    assert bounds(own)[2] / bounds(counted)[2] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("variance", [None, np.nan, -1e-4])
def test_a_solution_without_a_variance_is_bounded_by_the_sample_s(variance):
    weights = pd.Series(0.25, MARKET.tickers)
    solution = Solution(weights, 0.0, "optimal", None, variance, 0.0, "own")
    solved, given = (
        backtest(MARKET, Scripted, plan={90: t}, lookback=60) for t in (solution, weights)
    )
    assert bounds(solved) == bounds(given)


def test_leaving_the_market_keeps_a_bound_until_the_sales_fill():
    result = backtest(MARKET, Scripted, plan={0: {MARKET.tickers[0]: 0.5}, 50: {}, 60: {}, 70: {}})
    first, leaving, in_cash, _ = bounds(result)
    assert (first, 0 < leaving < 0.1, in_cash) == (0.5, True, 0)
    assert result.loss_record["periods"] == 2


def test_the_statistics_agree_with_scipy_and_a_published_example():
    for hits, count in ((95, 100), (36, 36), (1, 7)):
        interval = stats.binomtest(hits, count).proportion_ci(method="wilson")
        assert wilson(hits, count) == pytest.approx(tuple(interval))
        seen, expected = [count - hits, hits], [0.05 * count, 0.95 * count]
        if 0 not in seen:
            test = stats.power_divergence(seen, expected, lambda_="log-likelihood")
            assert kupiec(count - hits, count, 0.05) == pytest.approx(test.pvalue)
    # Kupiec's region of acceptance at 95% for 255 days, as Jorion tabulates it: 7 to 20 misses.
    assert [n for n in range(40) if kupiec(n, 255, 0.05) > 0.05] == list(range(7, 21))


def test_the_record_has_the_losses_beyond_the_bound():
    result = backtest(MARKET, "equal-weight", **WEEKLY, max_loss=0.01)
    beyond = losses_by_the_days(result) - 0.01
    record = result.to_dict()["loss_record"]
    found = [record[key] for key in ("mean_beyond", "worst_beyond", "limit_held", "max_loss")]
    assert found == pytest.approx(
        [beyond[beyond > 0].mean(), beyond.max(), (beyond <= 0).mean(), 0.01]
    )


@pytest.mark.slow
def test_a_script_a_comparison_and_a_sweep_keep_the_limit_as_a_backtest_does():
    options = WEEKLY | {"window": 30, "max_loss": 0.01}
    result, cerebro = backtest(MARKET, **options), new_cerebro()
    MARKET.add_to(cerebro)
    cerebro.addstrategy(MovingWindowStrategy, **options)
    cerebro.addanalyzer(Performance)
    strategy, said = finished(cerebro)
    found = strategy.analyzers.performance.get_analysis()
    assert (found["loss_record"], said) == (result.loss_record, "")
    assert found["sharpe"] == pytest.approx(result.sharpe)
    both = compare(MARKET, ["moving-window"], baselines=["equal-weight"], **options)
    assert both.loss_record["max_loss"].tolist() == [0.01, 0.01]
    swept = sweep(
        MARKET, "moving-window", {"max_loss": [0.01, 0.012]}, window=30, workers=1, **WEEKLY
    )
    assert swept.summary["loss_bound_held"].iloc[0] == result.loss_record["held"]
    walked = swept.walk_forward(60, 40).result
    assert walked.weights.sum(axis=1).max() < 0.9
    assert "in cash" not in " ".join(walked.warnings)


def test_a_decision_is_calibrated_on_its_history():
    options = {"lookback": 60, "rebalance": "weekly", "max_loss": 0.01}
    last = backtest(MARKET, "equal-weight", **options).ledger.rebalances[-1]
    found = decide(MARKET, "equal-weight", date=last.date, cash=1e6, **options)
    assert found.rebalance.targets == last.targets
    assert (found.loss_amount, found.warnings) == (pytest.approx(10_000), [])
    fresh = decide(MARKET, "equal-weight", date=last.date, calibrate=False, **options)
    assert fresh.rebalance.targets != last.targets
    assert fresh.loss_record is None
    early = decide(MARKET, "equal-weight", date=MARKET.dates[80], **options)
    assert "calibrated on only 4 periods" in early.warnings[0]


def test_a_decision_needs_neither_rates_nor_a_benchmark_for_its_whole_history():
    late = pd.Series([0.04, 0.05], MARKET.dates[-2:])
    found = decide(MARKET, "equal-weight", cash_rate=late, benchmark=late[1:] + 100, **WEEKLY)
    assert (found.warnings, found.loss_record["periods"]) == ([], 36)


@pytest.mark.slow
def test_optimize_prints_the_bound_in_money():
    words = "optimize", "demo", "--cash=50000", "--max-loss=0.03", "--strategy=min-variance"
    assert run_json(*words)["loss_amount"] == pytest.approx(1500)
    shown = " ".join(run(*words).stdout.split())
    assert "Loss bound: 1,500.00 (3.0%)" in shown
    assert "no guarantee" in shown


def test_a_class_s_own_parameter_named_calibrate_is_not_the_flag(tmp_path):
    (file := tmp_path / "own.py").write_text(
        "from bt_robust import RebalanceStrategy\n"
        "class Own(RebalanceStrategy):\n"
        "    params = (('calibrate', True),)\n"
        "    def target_weights(self, snapshot):\n"
        "        return {'IBM' if self.p.calibrate else 'MSFT': 1}\n"
    )
    found = run_json("optimize", "demo", f"--strategy={file}:Own", "--no-calibrate")
    assert (found["weights"], found["loss_record"]) == ({"IBM": 1}, None)
    own = decide("demo", f"{file}:Own", date="2001-06-01", calibrate=False)
    assert own.rebalance.targets == {"MSFT": 1}


def test_a_strategy_that_fails_on_earlier_dates_still_decides():
    class Latest(RebalanceStrategy):
        def target_weights(self, snapshot):
            return {MARKET.dates[-1].date(): {snapshot.tickers[0]: 1}}[snapshot.date]

    found = decide(MARKET, Latest)
    assert found.loss_bound > 0
    assert "not calibrated" in found.warnings[0]


def test_a_class_that_reads_its_own_max_loss_keeps_it_and_one_that_only_sets_it_is_limited():
    class StopLoss(EqualWeightStrategy):
        params = (("max_loss", 0.01), ("universe", "tech"))

        def target_weights(self, snapshot):
            return super().target_weights(snapshot) if self.p.max_loss and self.p.universe else {}

    class Careful(EqualWeightStrategy):
        params = (("max_loss", 0.01),)

    plain, own = backtest(MARKET, "equal-weight"), backtest(MARKET, StopLoss, universe="banks")
    assert own.ledger.fills == plain.ledger.fills
    assert "its own max_loss" in own.warnings[0]
    assert max(bounds(backtest(MARKET, Careful))) <= 0.01 < min(bounds(plain))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_loss": 3}, "for 3%, write 0.03"),
        ({"max_loss": 0}, "max_loss"),
        ({"max_loss": -0.03}, "max_loss"),
        ({"loss_confidence": 95}, "for 95%, write 0.95"),
        ({"loss_confidence": 0.05}, "loss_confidence"),
        ({"loss_confidence": 1}, "loss_confidence"),
    ],
)
def test_bad_limits_are_refused(options, words):
    with pytest.raises(SettingError, match=words):
        backtest(MARKET, **options)
