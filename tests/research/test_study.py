import backtrader as bt
import numpy as np
import pytest
from scipy.stats import chi2

from bt_robust import (
    CapitalGain,
    DataError,
    MarketBroker,
    SettingError,
    backtest,
    decide,
    replicate,
    study,
)
from bt_robust.report.study import findings
from bt_robust.uncertainty.schemes import draw_rows
from tests.support.commands import run, run_json
from tests.support.markets import changed, quiet_market, tiny_market, with_split
from tests.support.references import convex_optimum, extremes, global_optimum

PLAIN = quiet_market(5, 200, seed=3)
DATES = PLAIN.dates
TERMS = {"lookback": 100, "window": 40, "resamples": 200, "risk_aversion": [8, 40]}


@pytest.fixture(scope="module")
def eventful():
    """A split in the lookback, another after the purchase, and dividends on both sides of it."""
    market = with_split(with_split(PLAIN, 80, 2, col=0), 135, 3, col=1)
    dividends = market.dividends.copy()
    dividends.iloc[[60, 120, 140]] = 0.4
    return changed(market, dividends=dividends)


@pytest.fixture(scope="module")
def found(eventful):
    return study(eventful, DATES[120], value_on=DATES[[130, 150]], ball=1, **TERMS)


def test_bounds_and_objectives_agree_with_a_plain_reference(eventful, found):
    close, paid, splits = (
        t.to_numpy() for t in (eventful.close, eventful.dividends, eventful.splits)
    )
    returns = np.array(
        [(close[t] + paid[t]) * splits[t] / close[t - 1] - 1 for t in range(21, 121)]
    )
    rows = draw_rows("iid", 100, 100, 1, 200, np.random.default_rng(0))
    bounds = {
        "moving-window": extremes([returns[at : at + 40] for at in range(61)]),
        "bootstrap": extremes(returns[rows], 0.025, 0.975),
    }
    for name, (low, high, lower, upper) in bounds.items():
        assert found.mean_bounds[[f"{name}_lower", f"{name}_upper"]].to_numpy() == pytest.approx(
            np.c_[low, high]
        )
        for side, expected in (("lower", lower), ("upper", upper)):
            table = found.covariance_bounds(name).xs(side, level="bound")
            assert table.to_numpy() == pytest.approx(expected)
    mean, cov = returns.mean(axis=0), np.cov(returns.T)
    worst = {name: (each[0], each[3]) for name, each in bounds.items()}
    worst |= {"mean-variance": (mean, cov), "ball": (mean, cov + np.trace(cov) / 5 * np.eye(5))}
    assert len(found.objectives) == 8
    for (name, gamma), x in found.weights.items():
        mu, sigma = worst[name]
        best = (global_optimum if name in bounds else convex_optimum)(mu, sigma, gamma)
        assert found.objectives["objective"][name, gamma] == pytest.approx(best, abs=1e-8)
        assert gamma / 2 * x @ sigma @ x - mu @ x == pytest.approx(best, abs=1e-8)


def test_gains_dividends_and_curves_follow_a_later_split(eventful, found):
    price, later = PLAIN.close.iloc[120] / [2, 1, 1, 1, 1], eventful.close.iloc[150]
    day, grown = DATES[150].date(), np.array([1, 3, 1, 1, 1])
    assert found.shares.loc[PLAIN.tickers[1]].any()
    for name, shares in found.shares.items():
        assert 0 <= 1e6 - shares @ price < price.max()
        assert found.gains[day][name].tolist() == pytest.approx(shares * (later * grown - price))
        assert found.totals["dividends"][day, *name] == pytest.approx(0.4 * shares @ grown)
        growth = (later + 0.4) * grown / price - 1
        assert found.curves[name][DATES[150]] == pytest.approx(growth @ found.weights[name])


def test_a_backtest_and_a_decision_give_the_same(eventful, found):
    name, terms = ("moving-window", 40), {"lookback": 100, "window": 40, "risk_aversion": 40}
    plan = decide(eventful, name[0], date=DATES[120], calibrate=False, **terms)
    assert plan.table["shares"].to_dict() == found.shares[name].loc[plan.table.index].to_dict()
    dates = {"start": DATES[120], "end": DATES[150]}
    held = backtest(eventful, name[0], rebalance="once", fill="close", **dates, **terms)
    totals = found.totals.loc[DATES[150].date(), *name]
    for figure in ("capital_gain", "dividends"):
        assert held.summary[figure] == pytest.approx(totals[figure])


def test_a_delisting_pays_out_and_prices_that_just_end_are_named():
    close = {"A": [10, 11, 10, 12, 10, 9, None, None], "B": [10, 9, 11, 10, 10, 12, None, None]}
    close["C"] = [10, 10.5, 9, 10.2, 10, 10, 10, 11]
    market = tiny_market(close, delistings={"A": [None] * 6 + [4, None]})
    terms = {"lookback": 4, "window": 3, "max_weight": 1 / 3, "cash": 3000, "risk_aversion": 5}
    result = study(market, "2024-01-05", value_on="2024-01-10", **terms)
    (gains,) = result.gains.values()
    assert gains["bootstrap", 5].to_dict() == pytest.approx({"A": -600, "B": 200, "C": 100})
    assert result.warnings == [
        "the prices end on 2024-01-10, before the horizon of 3m does",
        "the prices of B end early, and the last close is used",
    ]


def test_later_prices_change_no_weight(eventful, found):
    cut = study(eventful.between(None, DATES[120]), DATES[120], ball=1, **TERMS)
    assert cut.weights.equals(found.weights)
    assert (cut.gains, findings(cut)) == ({}, [])
    assert "no prices after" in cut.warnings[0]


def test_without_dates_it_picks_the_extremes_and_says_so():
    result = study(PLAIN, horizon=30, **TERMS)
    average = (PLAIN.close.iloc[-30:] / PLAIN.close.iloc[-31]).mean(axis=1)
    assert (result.date, result.warnings) == (DATES[-31].date(), [])
    assert set(result.value_on) == {average.idxmax().date(), average.idxmin().date()}
    assert any("hindsight" in line for line in findings(result))
    chosen = study(PLAIN, horizon=30, value_on=DATES[-1], **TERMS)
    assert not any("hindsight" in line for line in findings(chosen))


def test_only_the_study_s_conventions_admit_a_stale_price_and_an_unadjusted_split(eventful):
    close, stale = eventful.close.copy(), PLAIN.tickers[4]
    close.iloc[90:, 4] = close.iloc[90, 4]
    market = changed(eventful, close=close)
    assert study(market, DATES[119], **TERMS).left_out == {stale: "price too stale"}
    theirs = study(market, DATES[120], study_conventions=True, **TERMS)
    assert theirs.returns.to_numpy() == pytest.approx(close.pct_change().to_numpy()[21:121])
    assert (theirs.left_out, theirs.totals["dividends"].any()) == ({}, False)
    assert f"{PLAIN.tickers[0]} had a split" in theirs.warnings[0]


def test_repeats_are_single_studies_and_rank_by_friedman_s_formula():
    result = study(PLAIN, horizon=15, repeat=50, **TERMS)
    assert list(result.repeats.index.unique("date")) == list(DATES[100:185:15])
    assert "only 6 of the 50" in result.warnings[-1]
    alone = study(PLAIN, DATES[145], horizon=15, **TERMS)
    assert result.repeats["return"][DATES[145]].tolist() == alone.curves.iloc[-1].tolist()
    returns = result.repeats["return"].xs(40, level="risk_aversion").to_numpy().reshape(6, 3)
    ranks = ((-returns).argsort().argsort() + 1).mean(axis=0)
    assert result.ranking["mean_rank"][40].tolist() == pytest.approx(ranks)
    statistic = 12 * 6 / (3 * 4) * ((ranks - 2) ** 2).sum()
    assert result.ranking["p_value"][40].iloc[0] == pytest.approx(chi2.sf(statistic, 2))


def test_one_stock_ties_every_method():
    result = study(PLAIN.select(PLAIN.tickers[:1]), horizon=15, repeat=6, **TERMS)
    assert findings(result)[-1] == "At γ = 40, the methods tied over 6 purchase dates."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": DATES[99]}, "purchase date must be from"),
        ({"date": "2100-01-01"}, "purchase date must be from"),
        ({"date": DATES[120], "value_on": DATES[120]}, "after the purchase"),
        ({"value_on": "2100-01-01"}, "2100-01-01 is not"),
        ({"window": 101}, "longer than lookback"),
        ({"risk_aversion": [5, "x"]}, "risk_aversion must be"),
        ({"widow": 5}, "did you mean window"),
        ({"repeat": 5, "horizon": 60}, "these prices have 1"),
        ({"study_conventions": True, "max_flat": 5}, "screen no stocks"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((DataError, SettingError), match=message):
        study(PLAIN, **TERMS | options)


@pytest.mark.slow
def test_the_command_gives_what_the_function_does(demo):
    words = "study demo --date 2012-03-01 --lookback 200 --window 60 --risk-aversion 8,40"
    words += " --cash 1e6 --value-on 2012-04-02,2012-06-01 --exclude GOOG"
    terms = {"lookback": 200, "window": 60, "risk_aversion": [8, 40], "exclude": ["GOOG"]}
    expected = study(demo, "2012-03-01", value_on=["2012-04-02", "2012-06-01"], **terms)
    assert run_json(*words.split()) == expected.to_dict()
    assert "Capital gain on 2012-06-01" in run(*words.split()).stdout
    assert len(expected.plot().data) == 6


@pytest.fixture(scope="module")
def on_banks(banks):
    days = ["2023-03-30", "2023-05-02"]
    return study(banks, "2023-03-24", value_on=days, cash=100_000, study_conventions=True)


def test_the_banks_with_the_study_s_conventions_give_the_replication(banks, on_banks):
    theirs = replicate(banks)
    tables, ours = theirs.tables(), on_banks.tables()
    assert on_banks.objectives["objective"]["moving-window"].round(5).tolist() == [
        0.00076,
        0.00221,
        0.00348,
    ]
    for name in ("weights", "shares"):
        expected = tables[name].xs("ours", level="source")
        mine = ours[name].rename(columns=lambda each: each.removeprefix("moving-"))
        assert mine.loc[expected.index, expected.columns].to_numpy() == pytest.approx(expected)
    for day, gains in on_banks.gains.items():
        totals = tables[f"gains_{day}"].loc["total", "ours"]
        assert gains.sum().drop("mean-variance", level=0).tolist() == pytest.approx(totals.tolist())
    curve = on_banks.curves["bootstrap", 50].loc["2023-03-27":"2023-06-15"]
    assert curve.tolist() == pytest.approx(theirs.curves[50]["bootstrap"].tolist())


def test_backtrader_gives_the_banks_capital_gains(banks, on_banks):
    shares = on_banks.shares["moving-window", 5].loc[lambda counts: counts > 0]
    market = banks.between("2023-03-24", "2023-05-02").select(shares.index)
    assert market.splits["BMRI"].prod() == 2

    class BuyOnce(bt.Strategy):
        def nextstart(self):
            for ticker, count in (shares / market.splits.prod()).items():
                self.buy(self.getdatabyname(ticker), size=count, lot=0.5)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = MarketBroker(cash=300_000, coc=True)
    market.add_to(cerebro)
    cerebro.addstrategy(BuyOnce)
    cerebro.addanalyzer(CapitalGain)
    analyzer = cerebro.run()[0].analyzers[0]
    for day, gains in on_banks.gains.items():
        expected = gains["moving-window", 5][shares.index].to_dict()
        assert analyzer.on(day)["capital_gain"].to_dict() == pytest.approx(expected)
