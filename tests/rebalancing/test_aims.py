"""Forecasts, objectives and limits against a benchmark, in strategies, commands and accounts."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Forecasts,
    MarketBroker,
    MaxSharpe,
    MeanVarianceStrategy,
    Nominal,
    PaperAccount,
    RobustOptimizer,
    backtest,
    compare,
    decide,
    sweep,
    write_report,
)
from bt_robust.market.writing import write_prices
from tests.support.commands import run, run_json
from tests.support.markets import eventful_market, quiet_market
from tests.support.scripts import finished, new_cerebro
from tests.support.strategies import ENGINES, assert_sound

MARKET = quiet_market(4, 130)
DAYS, NAMES = MARKET.dates, MARKET.tickers
TABLE = pd.DataFrame(np.random.default_rng(0).normal(0.1, 0.1, (len(DAYS), 4)), DAYS, NAMES)
SHORT = {"lookback": 40, "rebalance": 10}


def fills(result, last=DAYS[-1]):
    return [fill for fill in result.ledger.fills if fill.date <= last.date()]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("fill", ["close", "next-open"])
def test_changing_later_forecasts_changes_no_earlier_fill(engine, fill):
    def traded(table):
        forecasts = Forecasts(table, half_width=table.abs() / 2)
        options = SHORT | {"engine": engine, "fill": fill, "resamples": 50}
        return backtest(MARKET, "recommended", forecasts=forecasts, **options)

    whole, filled = traded(TABLE), DAYS[80 + (fill != "close")]  # bar 80 decides
    for later in (-TABLE[81:], TABLE[:0]):
        changed = traded(pd.concat([TABLE[:81], later]))
        assert fills(changed, filled) == fills(whole, filled)
        assert fills(changed) != fills(whole)
    assert fills(traded(pd.concat([TABLE[:80], -TABLE[80:]])), filled) != fills(whole, filled)


def test_a_subclass_and_a_script_give_what_the_table_does():
    class Own(MeanVarianceStrategy):
        def forecasts_for(self, snapshot):
            return TABLE.loc[str(snapshot.date)]

    expected = backtest(MARKET, "mean-variance", forecasts=TABLE, **SHORT).ledger.rebalances
    alone = RobustOptimizer(Nominal()).optimize(MARKET.returns[:40], forecasts=TABLE.iloc[40])
    assert expected[0].objective == pytest.approx(alone.objective)
    assert backtest(MARKET, Own, **SHORT).ledger.rebalances == expected
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = MarketBroker(cash=1e6)
    MARKET.add_to(cerebro)
    cerebro.addstrategy(MeanVarianceStrategy, forecasts=TABLE, **SHORT)
    assert [e.targets for e in cerebro.run()[0].rebalances] == [e.targets for e in expected]


def test_a_class_keeps_its_own_parameters_of_the_same_names():
    class Older(MeanVarianceStrategy):
        params = (("forecasts", "mine"), ("objective", "growth"))

        def target_weights(self, snapshot):
            assert (self.p.forecasts, self.p.objective) == ("no file", "growth")
            return super().target_weights(snapshot)

    result = backtest(MARKET, Older, forecasts="no file", **SHORT)
    assert fills(result) == fills(backtest(MARKET, "mean-variance", **SHORT))
    assert sum("reads its own" in line for line in result.warnings) == 2


def test_each_kind_of_gap_gets_a_warning_of_its_own():
    table = TABLE.iloc[[50], :3]
    result = backtest(MARKET, "mean-variance", forecasts=table, forecast_life="1m", **SHORT)
    assert [line for line in result.warnings if "forecast" in line] == [
        f"9 rebalances were adjusted, first on {DAYS[40].date()}: no forecast: "
        f"{', '.join(NAMES)} had the set's own estimate",
        f"5 rebalances were adjusted, first on {DAYS[80].date()}: stale forecast, older than 1m: "
        f"{', '.join(NAMES[:3])} had the set's own estimate",
    ]
    MARKET.add_to(cerebro := new_cerebro())
    cerebro.addstrategy(MeanVarianceStrategy, forecasts=table, **SHORT)
    assert "no forecast" in finished(cerebro)[1]
    assert "no forecast" in decide(MARKET, forecasts=table, lookback=100).warnings[-1]


def test_the_highest_sharpe_ratio_is_over_the_account_s_rate_of_the_day():
    rates, views = (
        pd.Series([0.02, 0.09], DAYS[[0, 41]]),
        dict(zip(NAMES, (0.1, 0.2, 0.12, 0.15), strict=True)),
    )
    options = SHORT | {"objective": "max-sharpe", "cash_rate": rates, "forecasts": views}
    entries = backtest(MARKET, "mean-variance", **options).ledger.rebalances
    for entry, bar, rate in ((entries[0], 40, 0.02), (entries[1], 50, 0.09)):
        optimizer = RobustOptimizer(Nominal(), objective=MaxSharpe(rate))
        alone = optimizer.optimize(MARKET.returns[bar - 40 : bar], forecasts=views)
        assert entry.objective == pytest.approx(alone.objective)


@pytest.mark.slow
def test_cash_is_held_where_no_full_portfolio_is_calm_enough():
    options = SHORT | {"objective": "max-return", "max_volatility": 0.05}
    result = backtest(MARKET, "mean-variance", **options)
    for entry in result.ledger.rebalances:
        assert (252 * entry.worst_variance) ** 0.5 == pytest.approx(0.05, rel=1e-4)
        assert f"MaxVolatility: {1 - sum(entry.targets.values()):.0%}" in entry.note


def test_a_turnover_limit_slows_the_way_into_cash():
    options = {"lookback": 40, "max_volatility": 0.02, "turnover": 0.3, "cash": 1}
    found = decide(MARKET, "mean-variance", holdings={NAMES[0]: 1000}, calibrate=False, **options)
    assert found.rebalance.targets == {NAMES[0]: pytest.approx(0.7, abs=1e-4)}
    assert "MaxVolatility was missed" in found.rebalance.note


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "max-sharpe", "max_loss": 0.02, "cash_rate": 0.03, "turnover": 0.3},
        {"objective": "max-return", "max_volatility": 0.1, "band": 0.02, "min_fee": 5},
        {"target_return": -0.5, "diagonal_ellipsoid": 1, "risk_model": "factors:1"},
        {"benchmark_weights": "equal", "active_weight": 0.1, "tracking_error": 0.1},
    ],
)
def test_halts_splits_and_delistings_leave_both_drivers_alike(options):
    market = eventful_market(3)
    shared = {"lookback": 12, "rebalance": 12, "commission": 0.001, "cost_aware": True}
    one, other = (backtest(market, "mean-variance", engine=e, **shared | options) for e in ENGINES)
    assert one.ledger.rebalances == other.ledger.rebalances
    assert fills(one, market.dates[-1])
    assert_sound(one)


@pytest.mark.slow
def test_comparisons_sweeps_and_reports_take_them(tmp_path):
    options = SHORT | {"forecasts": TABLE, "resamples": 50}
    alone = backtest(MARKET, "recommended", **options)
    table = compare(MARKET, ["recommended"], **options).results
    assert fills(table["recommended"]) == fills(alone)
    assert fills(table["min-variance"]) == fills(backtest(MARKET, "min-variance", **SHORT))
    values = []
    for forecasts in (TABLE, TABLE[::-1].set_axis(DAYS)):  # a cached run is not taken for another
        more = options | {"forecasts": forecasts, "workers": 1, "cache": tmp_path}
        values.append(
            sweep(MARKET, "recommended", {"radius": [0.5]}, **more).summary["final_value"]
        )
    assert values[0].item() == alone.summary["final_value"] != values[1].item()
    write_report(alone, tmp_path / "report.html")
    assert "Robust frontier" in (tmp_path / "report.html").read_text(encoding="utf-8")


class TestCommands:
    @pytest.fixture(autouse=True)
    def files(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        write_prices(MARKET, tmp_path / "prices")
        TABLE.to_csv("views.csv")

    @pytest.mark.parametrize("weights", ["index.csv", f"{NAMES[0]}=0.7,{NAMES[1]}=0.3"])
    def test_active_weights(self, weights, tmp_path):
        (tmp_path / "index.csv").write_text(f"Symbol,Weight (%)\n{NAMES[0]},70\n{NAMES[1]},30")
        flags = f"--lookback 100 --no-calibrate --benchmark-weights {weights} --active-weight 0"
        found = run_json("optimize", "prices", *flags.split())
        assert found["weights"] == {NAMES[0]: 0.7, NAMES[1]: 0.3}

    @pytest.mark.parametrize(
        ("flags", "words"),
        [
            ("--tracking-error 0.1", "needs benchmark_weights"),
            ("--benchmark-weights equal", "needs a limit"),
            ("--forecast-life 3m", "needs forecasts"),
            ("--objective sharpe", "max-sharpe"),
            ("--objective max-sharpe --target-return 0.1", "min-risk"),
            ("--forecasts nowhere.csv", "nowhere.csv"),
        ],
    )
    def test_mistakes_are_named(self, flags, words):
        assert (
            words in run("backtest", "prices", "--lookback", 100, *flags.split(), status=2).output
        )

    def test_an_account_reads_the_rows_that_are_added_to_its_file(self, tmp_path):
        flags = "--strategy mean-variance --lookback 40 --rebalance 10 --forecasts views.csv "
        flags += f"--start {DAYS[40].date()} --objective max-sharpe --risk-model exponential:20 "
        flags += "--missing-forecasts average --benchmark-weights equal --active-weight 0.2"
        expected = run_json("backtest", "prices", *flags.split())
        TABLE[:41].to_csv("views.csv")
        run("paper", "init", "a.db", "prices", *flags.split())
        for bar in (45, 90, 129):
            TABLE[: bar + 1].to_csv("views.csv")
            PaperAccount("a.db").run(DAYS[bar])
        found = PaperAccount("a.db").result().to_dict()
        assert found["fills"] == expected["fills"]
        assert len(found["fills"]) > 9


def test_an_account_keeps_a_table_that_has_no_file(tmp_path):
    write_prices(MARKET, tmp_path / "prices")
    forecasts = Forecasts(TABLE.where(TABLE > 0), standard_error=TABLE.iloc[0].abs(), life="2w")
    options = SHORT | {"forecasts": forecasts, "start": DAYS[40]}
    PaperAccount.create(tmp_path / "a.db", tmp_path / "prices", "mean-variance", **options)
    PaperAccount(tmp_path / "a.db").run(DAYS[-1])
    expected = backtest(tmp_path / "prices", "mean-variance", **options)
    assert fills(PaperAccount(tmp_path / "a.db").result()) == fills(expected)
