"""Comparisons on several markets, on draws, and with twins."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import verdict as simulation
from bt_robust import (
    Bounds,
    Comparison,
    DataError,
    EqualWeightStrategy,
    Evidence,
    LimitError,
    SettingError,
    backtest,
    compare,
    sweep,
    write_csv,
)
from bt_robust.research.pooling.evidence import PooledEvidence
from tests.support.markets import changed, quiet_market

A, B, C = (quiet_market(6, 160, seed) for seed in range(3))
OPTIONS = {"lookback": 40, "commission": 0.001, "workers": 1}
NAMES = ["risk-parity", "equal-weight", "min-variance", "mean-variance"]


def pooled(prices, strategies=("risk-parity",), **more):
    return compare(prices, strategies, **OPTIONS | more)


@pytest.mark.slow
def test_each_market_is_the_plain_backtest_and_the_pool_their_mean(tmp_path):
    found = pooled({"a": A, "b": (B, {"lookback": 60, "commission": 0.01}), "c": C.close})
    own = {"a": (A, 40, 0.001), "b": (B, 60, 0.01), "c": (C, 40, 0.001)}
    ratios = pd.DataFrame(
        [
            [backtest(m, s, lookback=n, commission=c).sharpe for s in NAMES]
            for m, n, c in own.values()
        ],
        list(own),
        NAMES,
    )
    assert found.across("sharpe").to_numpy() == pytest.approx(ratios.to_numpy())
    assert found.summary["sharpe"].tolist() == pytest.approx(ratios.mean().tolist())
    assert found.summary["wins"].tolist() == [sum(ratios.idxmax(axis=1) == n) for n in NAMES]
    ranks = (-ratios.to_numpy()).argsort().argsort() + 1
    assert found.summary["mean_rank"].tolist() == pytest.approx(ranks.mean(axis=0))
    assert found.evidence.differences["won"][0] == sum(ratios[NAMES[0]] > ratios[NAMES[1]])
    data = found.to_dict()
    assert data["markets"]["b"]["summary"][0]["sharpe"] == pytest.approx(ratios.iloc[1, 0])
    assert "No winner can be named" in data["verdict"][0]
    periods = [each.loss_record.loc["risk-parity"] for each in found.markets.values()]
    held = np.average([p["held"] for p in periods], weights=[p["periods"] for p in periods])
    assert found.loss_record.loc["risk-parity", "held"] == pytest.approx(held)
    assert len(pd.read_csv(write_csv(found, tmp_path)[-2])) == 12


@pytest.mark.slow
def test_frames_by_ticker_are_still_one_market():
    frames = {ticker: A.close[[ticker]].set_axis(["close"], axis=1) for ticker in A.tickers}
    assert isinstance(pooled(frames), Comparison)
    assert list(pooled({"x": A.close, "y": B.close}).markets) == ["x", "y"]
    assert list(pooled({"x": frames, "y": B}).markets) == ["x", "y"]
    assert list(pooled([frames, B]).markets) == ["market 1", "market 2"]


def test_a_dict_is_several_markets_if_any_frame_has_several_stocks():
    found = pooled({2019: A.close.iloc[:, :1], 2020: B.close}, baselines=False)
    assert [len(found[year].market.tickers) for year in (2019, 2020)] == [1, 6]


def test_sitting_out_a_fall_in_cash_wins_nothing():
    falling = [changed(m, close=m.close.mul(0.99 ** np.arange(160), axis=0)) for m in (A, B, C)]
    markets = {"a": falling[0].select(A.tickers[:2]), "b": falling[1].select(A.tickers[:3])}
    markets = {name: (market, {"cash_share": 1}) for name, market in markets.items()}
    found = pooled(markets | {"c": falling[2]}, ["min-variance"], baselines=["equal-weight"])
    assert found.evidence.differences["clear"].all()
    assert found.winner is None
    assert found.verdict[-1] == "min-variance stayed in cash in a, b, and traded elsewhere."


def test_a_limit_that_passes_a_strategy_by_is_named():
    found = pooled(A, ["buy-and-hold"], max_weight=0.3)
    assert found.warnings == ["max_weight does not apply to buy-and-hold"]


def test_draws_are_of_the_members_of_their_day():
    a, b, c, d = A.tickers[:4]
    ends, starts = [None, None, A.dates[41], None], [A.dates[0]] * 3 + [A.dates[150]]
    members = pd.DataFrame({"ticker": [a, b, c, d], "start": starts, "end": ends})
    found = pooled(A, baselines=[], universe=members, draws=8, seed=3)
    later = found.periods[found.periods["start"] > A.dates[41].date()]
    assert list(later["tickers"]) == [[a, b]] * 7


@pytest.mark.parametrize(
    "terms",
    [
        {"forecasts": {A.tickers[0]: 0.1}},
        {"forecasts": pd.DataFrame({A.tickers[0]: 0.1}, A.dates)},
        {"groups": {A.tickers[0]: "tech"}, "group_limit": 0.5},
    ],
)
def test_a_draw_may_miss_all_the_stocks_of_a_table(terms):
    found = pooled(A, ["mean-variance"], baselines=[], draws=5, draw_stocks=2, **terms)
    assert found.failures == {}
    assert {A.tickers[0] in t for t in found.periods["tickers"]} == {True, False}


def test_files_are_named_apart(tmp_path):
    paths = [tmp_path / name for name in ("x/p.csv", "y/p.csv", "q.csv.gz")]
    for path, market in zip(paths, (A, B, C), strict=True):
        path.parent.mkdir(exist_ok=True)
        market.close.to_csv(path)
    found = pooled([*paths, paths[2]], baselines=[])
    assert list(found.markets) == [str(paths[0]), str(paths[1]), "q (3)", "q (4)"]
    assert "q (3) and q (4) have the same prices" in found.warnings[0]


@pytest.mark.slow
def test_workers_and_the_cache_change_nothing_and_more_draws_resume(tmp_path):
    serial = pooled(A, draws=3, seed=1)
    assert pooled(A, draws=2, seed=1, workers=2, cache=tmp_path).reused == 0
    resumed = pooled(A, draws=3, seed=1, workers=2, cache=tmp_path)
    assert (resumed.reused, resumed.to_dict()) == (8, serial.to_dict())
    assert not pooled(A, draws=3, seed=2).periods.equals(serial.periods)
    assert [pooled(A, cache=tmp_path).reused for _ in range(2)] == [0, 4]


def test_a_draw_is_the_backtest_of_its_tickers_and_dates():
    found = pooled(A, draws=4, draw_stocks=2, draw_length=50)
    assert len({(*row.tickers, row.start) for row in found.periods.itertuples()}) == 4
    for name, row in found.periods.iterrows():
        run = found[name]["min-variance"]
        terms = {"start": row["start"], "end": row["end"], "lookback": 40, "commission": 0.001}
        assert run.ledger == backtest(A.select(row["tickers"]), "min-variance", **terms).ledger
        assert (row["stocks"], len(run.returns)) == (2, 50)


def test_draws_take_failures_but_no_stock_that_is_not_yet_listed():
    close = A.close.copy()
    close.iloc[:150, :2], close.iloc[125:, 2] = np.nan, np.nan
    found = pooled(changed(A, close=close), [], baselines=["equal-weight"], draws=12)
    assert {t for tickers in found.periods["tickers"] for t in tickers} == {*A.tickers[2:]}


def test_draws_keep_to_what_names_tickers():
    a, b, c, d, e, index = A.tickers
    members = pd.DataFrame({"ticker": [a, b, c, e], "start": "2000-01-01", "end": None})
    terms = {"tradable": [a, b, c, d], "universe": members, "lot_size": {b: 10, "*": 1}}
    terms |= {"constraints": [Bounds({a: 0.2})], "benchmark": index}
    found = pooled(A, ["min-variance"], baselines=[], draws=6, draw_stocks=1, **terms)
    assert {tuple(t) for t in found.periods["tickers"]} == {(a,), (a, b), (a, c)}
    assert found.first.benchmark["name"].tolist() == [index]
    assert found.warnings == []


def test_a_market_with_a_failed_run_is_left_out_and_named():
    found = pooled({"a": A, "b": (B, {"lookback": "2w"})}, ["moving-window"], window=20)
    assert (list(found.markets), list(found.failures)) == (["a"], ["b"])
    assert found.verdict[1] == "Left out, since a run failed there: b."
    assert "b: moving-window failed: the history is too short" in found.warnings[0]


def test_a_market_that_is_too_short_to_help_is_named():
    found = pooled({"long": A, "short": B.between(end=B.dates[72])})
    assert any("weaker than one of long alone" in line for line in found.warnings)
    assert "fewer than 30 returns" in pooled([A, B.between(end=B.dates[50])]).verdict[-1]


@pytest.mark.parametrize(
    ("prices", "options", "error", "words"),
    [
        ([], {}, SettingError, "at least one market"),
        ({"a": A, "b": B.between(end=B.dates[9])}, {}, DataError, "^b: the history is too short"),
        ([A, "missing.csv"], {}, DataError, "^missing: "),
        ([A, (B, {"radious": 1})], {}, SettingError, "^market 2: .*radious"),
        ([A, B], {"risk_aversion": -1}, SettingError, "^market 1: mean-variance failed"),
        (A, {"draws": 0}, SettingError, "draws must be"),
        (A, {"draws": 9999}, LimitError, "39,996 runs"),
        (A, {"draw_stocks": 2}, SettingError, "need draws"),
        (A, {"draws": 2, "draw_stocks": 7}, SettingError, "there are 6 stocks"),
        (A, {"draws": 2, "draw_length": "5y"}, SettingError, "longer than the 119 bars"),
        (A, {"twins": True}, SettingError, "needs a strategy with an uncertainty set"),
    ],
)
def test_bad_input_is_named(prices, options, error, words):
    with pytest.raises(error, match=words):
        pooled(prices, **options)


def test_a_class_keeps_a_parameter_named_like_a_new_option():
    class Mine(EqualWeightStrategy):
        params = (("draws", 0), ("workers", 0))

    found = compare(A, [Mine], baselines=[], lookback=5, draws=3, workers=4)
    assert found["Mine"].strategy.params == {"lookback": 5, "draws": 3, "workers": 4}


def test_twins_show_what_the_set_changed():
    found = pooled(A, ["recommended", ("bootstrap", {"radius": 0})], twins=True)
    assert list(found.results)[:2] == ["recommended", "recommended (nominal)"]
    assert (len(found.results), len(found.twins)) == (7, 2)
    own, twin = (
        backtest(A, "recommended", lookback=40, commission=0.001, radius=r) for r in (0.5, 0)
    )
    for name in ("annual_return", "volatility", "max_drawdown", "turnover", "sharpe"):
        change = own.summary[name] - twin.summary[name]
        assert found.set_effects.loc["recommended", name] == pytest.approx(change)
    assert f"turnover from {twin.turnover:.2f} to {own.turnover:.2f}" in found.verdict[-2]
    assert "its set changed nothing" in found.verdict[-1]


def independent(seed, first="2000-01-03", rows=2000):
    values = np.random.default_rng(seed).normal(0, 0.01, (rows, 2))
    return Evidence(pd.DataFrame(values, pd.bdate_range(first, periods=rows)))


def half_width(*markets):
    row = PooledEvidence(markets).differences.iloc[0]
    return row["high"] - row["difference"]


def test_the_interval_shrinks_with_new_evidence_and_not_with_copies():
    # Two independent Sharpe ratios near zero differ by √(2 / years).
    textbook = 1.96 * (2 * 252 / 2000) ** 0.5
    one = independent(0)
    assert textbook < half_width(one) < 1.25 * textbook
    assert half_width(*[one] * 9) == pytest.approx(half_width(one))
    assert textbook / 3 < half_width(*map(independent, range(9))) < 1.25 * textbook / 3


def test_the_same_history_in_monthly_bars_is_no_new_evidence():
    daily = independent(1, rows=5000)
    monthly = Evidence(daily.returns.resample("ME").sum(), 12)
    assert half_width(daily, monthly) == pytest.approx(half_width(daily), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["6 markets, same dates, half shared", "20 overlapping draws"])
def test_false_claims_are_rare(layout, monkeypatch):
    monkeypatch.setattr("bt_robust.research.pooling.evidence.NORMALS", 2000)
    trials = (simulation.simulated(layout, 0.0, (7, n)) for n in range(100))
    assert sum(PooledEvidence(each).differences["clear"].any() for each in trials) <= 8


@pytest.mark.slow
def test_a_planted_edge_is_found_more_often_than_in_one_market():
    trials = [simulation.simulated("6 markets, other dates", 0.7, (7, n)) for n in range(12)]
    alone = sum(len(each[0].beaten_by(0)) == 3 for each in trials)
    assert sum(len(PooledEvidence(each).beaten_by(0)) == 3 for each in trials) >= alone + 6


def test_draws_keep_fixed_weights_whole_and_may_lack_an_excluded_stock():
    first, second, third = A.tickers[:3]
    options = {"draws": 5, "draw_stocks": 2, "baselines": False, "exclude": [third]}
    strategies = ["fixed-weights", "equal-weight"]
    found = pooled(A, strategies, weights={first: 0.6, second: 0.4}, **options)
    assert len(found.markets) == 5
    for draw in found.markets.values():
        assert draw["fixed-weights"].ledger.rebalances[0].targets == {first: 0.6, second: 0.4}
        assert third not in set(draw["equal-weight"].fills["ticker"])
    dated = pd.DataFrame(1 / 6, A.dates[::20], A.tickers)
    found = pooled(A, strategies, weights=dated, **options)
    assert any("scales them up" in line for line in found.warnings)


def test_a_market_neutral_strategy_is_compared_with_long_baselines():
    neutral = {"leverage": 2, "net": 0, "ball": 1}
    found = pooled(A, ["mean-variance"], **neutral)
    assert abs(found["mean-variance"].exposure["net"].iloc[-1]) < 0.1
    plain = backtest(A, "equal-weight", lookback=40, commission=0.001)
    assert found["equal-weight"].final_value == plain.final_value
    assert any("leverage and net do not apply" in line for line in found.warnings)
    kept = pooled(A, ["mean-variance", "buy-and-hold"], leverage=1.6, baselines=False)
    assert kept["buy-and-hold"].exposure["short"].max() == 0
    swept = sweep(A, "mean-variance", {"risk_aversion": [2, 5]}, **OPTIONS, **neutral)
    assert swept.walk_forward(train=40, test=40).baseline.weights.iloc[-1].sum() > 0.99
