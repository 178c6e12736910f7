"""Black–Litterman views, against the textbook's form of the posterior."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    BtRobustError,
    Ellipsoid,
    FactorModel,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    Views,
    backtest,
    decide,
)
from tests.support.paper import DAYS, MARKET, assert_same, create

A, B, C, D = NAMES = MARKET.tickers
RETURNS, MIX = MARKET.returns, dict(zip(NAMES, [0.1, 0.2, 0.3, 0.4], strict=True))
VIEWS = Views({A: 0.1, f"{B} - {C}": -0.03}, {A: 0.3, f"{B} - {C}": 0.8}, MIX, 3, 0.1, 0.02)
RUN = {"lookback": 40, "rebalance": 15, "start": DAYS[70]}


def textbook(risk):
    picks, stated, sure = (
        np.array([[1, 0, 0, 0], [0, 1, -1, 0]]),
        [0.1, -0.03],
        np.array([0.3, 0.8]),
    )
    prior, known = 0.02 + 3 * risk @ list(MIX.values()), np.linalg.inv(0.1 * risk)
    trust = np.diag(sure / (1 - sure) / np.diag(picks @ (0.1 * risk) @ picks.T))
    errors = np.linalg.inv(known + picks.T @ trust @ picks)
    return errors @ (known @ prior + picks.T @ trust @ stated), np.sqrt(errors.diagonal())


@pytest.mark.parametrize(
    ("given", "reach"),
    [
        (Nominal(), 0),
        (FactorModel(factors=1), 0),
        (MovingWindow(30), 1.959964),
        (Ellipsoid(size=2), 2),
    ],
)
def test_a_set_is_centred_on_the_posterior_and_doubts_it_by_its_errors(given, reach):
    forecast, error = textbook(250 * given.estimate(RETURNS).nominal().cov_upper.to_numpy())
    box = RobustOptimizer(given, periods_per_year=250).set_of(RETURNS, VIEWS)
    assert 250 * box.nominal().mean_lower.to_numpy() == pytest.approx(forecast)
    assert [250 * box.worst_mean({t: 1}) for t in NAMES] == pytest.approx(forecast - reach * error)


def test_without_confidence_the_benchmark_is_held_and_with_all_the_view_is_met():
    options = {"risk_aversion": 2.5, "benchmark_weights": MIX, "lookback": 60, "calibrate": False}
    plan = decide(MARKET, "mean-variance", forecasts=Views({A: 0.5}, 0), cash_rate=0.03, **options)
    assert plan.rebalance.targets == pytest.approx(MIX)
    implied = 0.03 + 2.5 * 252 * RETURNS.tail(60).cov() @ pd.Series(MIX)
    assert dict(plan.estimates["estimated_return"]) == pytest.approx(dict(implied))
    found = Views({f"{A} - {B}".lower(): 0.07}, 1).posterior(RETURNS)["forecast"]
    assert found[A] - found[B] == pytest.approx(0.07)


def test_a_dated_view_holds_from_its_close_for_its_life():
    dated = Views({DAYS[60]: {A: 0.3}, DAYS[70]: {A: -0.1, f"{B} - {C}": 0.2}}, life="1m")
    for bar, views, note in (
        (59, {}, "no view yet"),
        (60, {A: 0.3}, ""),
        (70, {A: -0.1, f"{B} - {C}": 0.2}, ""),
        (100, {}, "stale view"),
    ):
        past = RETURNS.loc[: DAYS[bar]]
        found = dated.posterior(past)
        assert found.equals(Views(views).posterior(past))
        assert [line[: len(note)] for line in found.attrs["notes"]] == ([note] if note else [])


def test_a_view_on_a_stock_that_is_left_out_is_dropped_with_a_warning():
    result = backtest(MARKET, "mean-variance", forecasts=VIEWS, exclude=[B], **RUN)
    assert f"{B} - {C} was not used" in " ".join(result.warnings)


@pytest.mark.slow
def test_a_paper_account_reads_new_views_from_its_file(tmp_path):
    rows = ["date,view,return,confidence", f"{DAYS[60]:%F},{A},30%,0.9"]
    (path := tmp_path / "views.csv").write_text("\n".join(rows))
    options = RUN | {"leverage": 1.6, "commission": 0.001, "cost_aware": True}
    account = create(tmp_path, strategy="mean-variance", forecasts=path, **options)
    account.run(DAYS[90])
    path.write_text("\n".join([*rows, f"{DAYS[95]:%F},{B} - {C},0.4,"]))
    account.run(DAYS[-1])
    views = Views({DAYS[60]: {A: (0.3, 0.9)}, DAYS[95]: {f"{B} - {C}": 0.4}})
    expected = backtest(MARKET, "mean-variance", forecasts=views, engine="backtrader", **options)
    assert_same(account.result(), expected)
    assert expected.ledger.rebalances[-1].targets[C] < 0


@pytest.mark.parametrize(
    ("views", "more", "message"),
    [
        ({"XYZ": 0.1}, {}, "XYZ, for which there are no prices"),
        ({f"{A}-{B}": 0.1}, {}, "a relative view has spaces"),
        ({A: 10}, {}, "write 0.1"),
        ({A: "high"}, {}, "needs an annual return"),
        ({A: 0.1}, {"confidence": 80}, "confidence in"),
        ({A: 0.1}, {"confidence": {B: 0.1}}, "no such view"),
        ({f"{A} - {B}": 0.1, f"{B} - {A}": 0.1}, {}, "twice"),
        ({A: 0.1, B: 0.1, f"{A} - {B}": 0.1}, {"confidence": 1}, "contradict"),
        (pd.DataFrame({"view": [A], "return": [0.1], "omega": [0.2]}), {}, "takes the columns"),
    ],
)
def test_bad_views_are_refused(views, more, message):
    with pytest.raises(BtRobustError, match=message):
        backtest(MARKET, "mean-variance", forecasts=Views(views, **more), **RUN)
