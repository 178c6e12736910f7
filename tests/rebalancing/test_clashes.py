"""Limits that clash give way in one order, and cash is part of the portfolio."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Bounds,
    GroupLimit,
    InfeasibleError,
    PaperAccount,
    SettingError,
    allocate,
    backtest,
    compare,
    decide,
    sweep,
)
from tests.support.markets import factor_returns
from tests.support.strategies import assert_sound

RETURNS = factor_returns(6, 420, 3).set_axis(list("ABCDEF"), axis=1)
PRICES = 100 * (1 + RETURNS).cumprod()
LAST = PRICES.iloc[-1]
VIEWS = pd.Series([0.05, 0.06, 0.08, 0.09, 0.11, 0.14], PRICES.columns)
COVARIANCE = PRICES.pct_change().tail(252).cov().to_numpy()


def decision(strategy="min-variance", held=None, **options):
    """On an account of a million, with the ``held`` weights in fine lots."""
    holdings = {t: round(1e6 * w / LAST[t], 3) for t, w in (held or {}).items()}
    options = {"cash": max(1e6 * (1 - sum((held or {}).values())), 0), "lot_size": 0.001} | options
    return decide(PRICES, strategy, holdings=holdings, calibrate=False, **options)


def targets(found):
    return pd.Series(found.rebalance.targets).reindex(PRICES.columns, fill_value=0)


def sold(found):
    return -(found.table["trade"].clip(upper=0) * found.table["price"]).sum() / 1e6


def said(found, words):
    return [line for line in found.warnings if words in line]


def reference(year, objective, rows):
    """The weights that plain cvxpy finds for the whole account, with cash at 2%."""
    x = cp.Variable(6, nonneg=True)
    earned = 0.02 + (VIEWS.to_numpy() - 0.02) @ x
    variance = cp.quad_form(x, COVARIANCE * year)
    cp.Problem(objective(earned, variance), [cp.sum(x) <= 1, *rows(x, earned, variance)]).solve()
    return x.value, earned.value


def test_drift_past_a_cap_is_undone_as_fast_as_turnover_allows_and_reported_once():
    found = decision(held={"A": 0.7, "B": 0.3}, max_weight=0.4, turnover=0.1)
    assert (targets(found)["A"], sold(found)) == pytest.approx((0.6, 0.1), abs=1e-6)
    assert targets(found).sum() == pytest.approx(1)
    (line,) = found.warnings
    assert "A had 60.0% against 40.0%" in line
    assert "max_weight" in line


def test_one_sale_serves_a_cap_a_group_and_a_floor_at_once():
    limits = [GroupLimit("g", ["A", "B"], upper=0.5), Bounds({"F": 0.3})]
    found = decision(held={"A": 0.3, "B": 0.7}, constraints=limits, max_weight=0.4, turnover=0.2)
    assert targets(found).tolist() == pytest.approx([0.3, 0.5, 0, 0, 0, 0.2], abs=1e-6)


def test_too_many_holdings_are_sold_from_the_smallest():
    held = dict(zip("ABCDE", [0.4, 0.3, 0.2, 0.06, 0.04], strict=True))
    found = decision(held=held, max_holdings=2, turnover=0.1)
    assert {*found.rebalance.shares} >= {*"ABC"}
    assert targets(found)[["D", "E", "F"]].sum() < 1e-6
    assert said(found, "MaxHoldings")


def test_a_cash_share_is_raised_as_fast_as_turnover_allows():
    found = decision(held={"A": 0.5, "B": 0.5}, cash_share=0.3, turnover=0.1)
    assert targets(found).sum() == pytest.approx(0.9)
    assert said(found, "CashShare")


def test_no_rebalance_is_skipped_under_a_tight_turnover_limit():
    limits = {"groups": dict(zip(PRICES, "aaabbb", strict=True)), "group_limit": 0.5}
    result = backtest(
        PRICES, "min-variance", lookback=60, turnover=0.001, max_weight=0.17, **limits
    )
    assert {entry.status for entry in result.ledger.rebalances} == {"optimal"}
    assert_sound(result)


def test_leavers_go_at_the_pace_of_turnover_and_are_no_part_of_the_benchmark():
    universe = {PRICES.index[0]: list("ABCDEF"), PRICES.index[100]: list("CDEF")}
    limits = {"turnover": 0.05, "benchmark_weights": "equal", "active_weight": 0.02}
    result = backtest(PRICES, "min-variance", lookback=60, universe=universe, **limits)
    left = [e.targets.get("A", 0) + e.targets.get("B", 0) for e in result.ledger.rebalances]
    steps = -np.diff([each for each in left if 0 < each < 0.29])
    assert len(steps) > 2
    assert steps == pytest.approx(0.05, abs=0.02)  # prices move too
    assert result.ledger.rebalances[-1].targets == pytest.approx(
        dict.fromkeys("CDEF", 0.25), abs=0.021
    )
    assert len(said(result, "the universe was broken")) == 1


def test_new_money_is_invested_around_a_holding_above_its_cap():
    found = decision(held={"A": 0.6}, max_weight=0.25, turnover=0)
    assert (sold(found), found.cash) == (0, pytest.approx(0, abs=1))
    assert targets(found).drop("A").max() <= 0.25 + 1e-9


def test_a_limit_on_tracking_error_out_of_reach_is_approached():
    limits = {"benchmark_weights": "equal", "tracking_error": 0.01, "turnover": 0.2}
    found = decision("mean-variance", held={"A": 1}, **limits)
    x = cp.Variable(6, nonneg=True)
    error = cp.quad_form(x - 1 / 6, COVARIANCE * 252)
    cp.Problem(cp.Minimize(error), [x[0] >= 0.8, cp.sum(x) == 1]).solve()
    assert targets(found).to_numpy() == pytest.approx(x.value, abs=1e-3)
    assert said(found, "TrackingError was missed")


@pytest.mark.parametrize(("turnover", "kept"), [(0.42, True), (0.05, False)])
def test_a_loss_limit_breaks_turnover_only_by_what_it_needs(turnover, kept):
    alone = decision("equal-weight", held={"A": 0.6}, tradable=["A"], max_loss=0.05)
    needed = sold(alone)  # keeping A alone is one way to meet the limit
    assert 0.05 < needed < 0.42
    found = decision(held={"A": 0.6}, max_loss=0.05, turnover=turnover)
    assert found.loss_bound <= 0.05
    assert sold(found) <= max(turnover, needed) + 1e-4
    assert bool(said(found, "Turnover limit was broken")) != kept


def test_a_withdrawal_counts_towards_the_turnover():
    options = {"lookback": 60, "turnover": 0.03, "deposit": -12_000, "lot_size": 0.001}
    result = backtest(PRICES, "mean-variance", **options)
    assert result.net_deposits < -150_000
    assert not said(result, "Turnover limit was broken")


def test_limits_that_nothing_could_meet_are_an_error_that_names_the_options():
    prices = 100 * (1 + factor_returns(40, 70, 0)).cumprod()
    with pytest.raises(InfeasibleError, match="max_holdings, weight_cap") as caught:
        backtest(prices, "recommended", lookback=60, max_holdings=5, max_weight=0.3)
    assert isinstance(caught.value, SettingError)


def test_caps_that_only_young_stocks_could_fill_leave_cash():
    prices = PRICES.copy()
    prices.iloc[:300, 2:] = np.nan
    found = decide(prices, "min-variance", max_weight=0.3, calibrate=False)
    assert found.rebalance.targets == pytest.approx({"A": 0.3, "B": 0.3})
    assert said(found, "left no room: 40%")


def test_risk_parity_keeps_to_caps_and_groups_and_is_unchanged_by_loose_ones():
    free = targets(decision("risk-parity"))
    assert targets(decision("risk-parity", max_weight=0.9)).tolist() == pytest.approx(free.tolist())
    cap, x = 0.9 * free.max(), cp.Variable(6, nonneg=True)
    error = cp.quad_form(x - free.to_numpy(), COVARIANCE * 252)
    cp.Problem(cp.Minimize(error), [x <= cap, x[0] + x[1] <= 0.2, cp.sum(x) == 1]).solve()
    limits = {"max_weight": cap, "constraints": [GroupLimit("g", ["A", "B"], upper=0.2)]}
    assert targets(decision("risk-parity", **limits)).to_numpy() == pytest.approx(x.value, abs=1e-4)
    found = compare(PRICES, ["risk-parity"], baselines=[], max_weight=0.17, workers=1)
    entries = found.results["risk-parity"].ledger.rebalances
    assert max(max(entry.targets.values()) for entry in entries) == pytest.approx(0.17)


@pytest.mark.parametrize("objective", ["max-return", "max-sharpe", None])
@pytest.mark.parametrize("cap", [1, 0.08])
def test_where_a_volatility_cap_holds_cash_the_whole_account_earns_the_most(objective, cap):
    options = {
        "forecasts": VIEWS,
        "cash_rate": 0.02,
        "max_volatility": 0.05,
        "objective": objective,
    }
    found = decision("mean-variance", constraints=[Bounds(upper={"F": cap})], **options)
    _, best = reference(
        found.snapshot.periods_per_year,
        lambda earned, _: cp.Maximize(earned),
        lambda x, _, variance: [variance <= 0.05**2, x[5] <= cap],
    )
    assert found.risk["worst_return"] == pytest.approx(best, abs=2e-5)
    assert found.risk["worst_volatility"] == pytest.approx(0.05, rel=1e-3)


def test_interest_counts_towards_a_target_return():
    options = {"forecasts": VIEWS, "cash_rate": 0.02, "cash_share": 0.4, "target_return": 0.08}
    found = decision("mean-variance", **options)
    best, _ = reference(
        252,
        lambda _, variance: cp.Minimize(variance),
        lambda x, earned, _: [earned >= 0.08, cp.sum(x) == 0.6],
    )
    assert targets(found).to_numpy() == pytest.approx(best, abs=1e-3)
    assert found.risk["worst_return"] == pytest.approx(0.08)
    assert "target_return" in [each["constraint"] for each in found.binding]


def test_a_target_return_under_a_loss_limit_is_met_or_reported():
    options = {"forecasts": VIEWS, "cash_rate": 0.02, "max_loss": 0.04}
    most = decision("mean-variance", objective="max-return", **options).risk["worst_return"]
    scaled = decision("mean-variance", objective="max-sharpe", **options).risk["worst_return"]
    assert most == pytest.approx(scaled, rel=0.01)
    met = decision("mean-variance", target_return=0.98 * most, **options)
    assert met.risk["worst_return"] == pytest.approx(0.98 * most, abs=1e-4)
    assert not said(met, "target")
    missed = decision("mean-variance", target_return=0.12, **options)
    assert missed.risk["worst_return"] == pytest.approx(most, rel=0.01)
    assert len(said(missed, "target_return was missed")) == 1
    assert max(met.loss_bound, missed.loss_bound) <= 0.04


def test_a_frozen_holding_keeps_its_worst_case_when_a_loss_limit_cuts_the_rest():
    found = decision("mean-variance", held={"A": 0.3}, tradable=["B", "C"], max_loss=0.09)
    x, year = targets(found).to_numpy(), found.snapshot.periods_per_year
    assert x[0] == pytest.approx(0.3)
    assert 0.3 < x.sum() < 0.9
    assert found.risk["worst_volatility"] == pytest.approx((x @ COVARIANCE @ x * year) ** 0.5)


@pytest.mark.parametrize("allocation", ["greedy", "exact"])
def test_a_lot_far_beyond_its_target_is_not_bought_and_the_cash_is_reported(allocation):
    prices = pd.DataFrame({"A": 720.0, "B": 10.0, "C": 990.0, "D": 990.0}, PRICES.index[:3])
    found = decide(prices, "equal-weight", lookback=0, cash=1000, allocation=allocation)
    assert (found.rebalance.shares, found.cash) == ({"B": 25}, 750)
    assert said(found, "75% of the account was missed")
    assert allocate({"A": 0.2, "B": 0.8}, {"A": 70, "B": 200}, 100).cash == 100


@pytest.mark.parametrize(
    ("strategy", "options", "name"),
    [
        ("mean-variance", {"objective": "max-sharpe", "risk_aversion": 9}, "risk_aversion"),
        ("mean-variance", {"target_return": 0.01, "risk_aversion": 9}, "risk_aversion"),
        ("mean-variance", {"objective": "min-risk", "forecasts": VIEWS}, "forecasts"),
        ("mean-variance", {"cost_aware": True}, "cost_aware"),
        ("min-variance", {"nominal": True}, "nominal"),
        ("bootstrap", {"ball": 1, "alpha": 0.2}, "alpha"),
        ("moving-window", {"radius": 0, "window": 30}, "window"),
        ("recommended", {"weight_cap": 0.1}, "weight_cap"),
        ("equal-weight", {"min_moved": 0.5}, "min_moved"),
        ("equal-weight", {"deposit": -500}, "deposit"),
        ("equal-weight", {"fill": "close"}, "fill"),
    ],
)
def test_an_option_without_effect_is_named(strategy, options, name):
    assert len(said(decision(strategy, **options), f"{name} has no effect")) == 1
    others = {key: value for key, value in options.items() if key != name}
    assert not said(decision(strategy, **others), "has no effect")


def test_a_sweep_over_an_option_without_effect_says_so():
    grid = {"risk_aversion": [1, 100]}
    found = sweep(PRICES, "mean-variance", grid, objective="max-sharpe", workers=1)
    assert said(found, "risk_aversion has no effect")


def test_a_member_that_is_the_benchmark_is_not_called_unpriced():
    options = {"universe": {PRICES.index[0]: [*PRICES, "GONE"]}, "benchmark": "D"}
    for found in (run(PRICES, "equal-weight", **options) for run in (backtest, decide)):
        (line,) = said(found, "no prices")
        assert line.endswith(": GONE")


@pytest.mark.parametrize("limit", [{"max_loss": 0.03}, {"drawdown_limit": 0.1}, {}])
def test_a_new_account_s_first_rebalance_is_the_decision(tmp_path, limit):
    PRICES.to_csv(path := tmp_path / "prices.csv")
    options = {"lookback": 60, "cash": 50_000, **limit}
    planned = decide(path, "min-variance", **options).rebalance
    account = PaperAccount.create(tmp_path / "a.db", path, "min-variance", **options)
    (entry,) = account.run(as_of=PRICES.index[-1]).new.rebalances
    assert (entry.orders, entry.loss_bound) == (planned.orders, pytest.approx(planned.loss_bound))
