"""A benchmark is never traded, and its figures are the usual ones."""

import empyrical
import pytest

from bt_robust import (
    DataError,
    EqualWeightStrategy,
    Performance,
    SettingError,
    backtest,
    compare,
    decide,
    demo_market,
    sweep,
    write_report,
)
from bt_robust.market.writing import write_prices
from tests.support.commands import run, run_json
from tests.support.scripts import finished, new_cerebro

MARKET = demo_market().between("2002-01-01", "2005-12-31").select(["AAPL", "IBM", "MSFT"])
STOCKS = MARKET.select(["AAPL", "IBM"])
LEVELS = (1 + MARKET.returns["MSFT"]).cumprod()  # with its split and its dividends


@pytest.mark.parametrize("rate", [0, 0.05])
def test_the_figures_agree_with_empyrical(rate):
    result = backtest(MARKET, "min-variance", benchmark="MSFT", cash_rate=rate, deposit=5e3)
    own, periods = result.returns, result.periods_per_year
    theirs = MARKET.returns["MSFT"][own.index]
    free = (1 + rate) ** (result.equity.index.to_series().diff().dt.days.iloc[1:] / 365) - 1
    beta = empyrical.beta(own, theirs)
    expected = {
        "total_return": empyrical.cum_returns_final(theirs),
        "annual_return": empyrical.annual_return(theirs, annualization=periods),
        "max_drawdown": empyrical.max_drawdown(theirs),
        "sharpe": empyrical.sharpe_ratio(theirs, free, annualization=periods),
        "beta": beta,
        "alpha": empyrical.alpha(own, theirs, free, annualization=periods, _beta=beta),
        "tracking_error": empyrical.annual_volatility(own - theirs, annualization=periods),
        "information_ratio": empyrical.excess_sharpe(own, theirs) * periods**0.5,
    }
    found = result.to_dict()["benchmark"]
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    captures = empyrical.up_capture(own, theirs), empyrical.down_capture(own, theirs)
    assert (found["up_capture"], found["down_capture"]) == pytest.approx(captures, rel=1e-3)


@pytest.mark.slow
def test_a_ticker_a_file_and_a_series_are_one_benchmark_that_changes_no_trade(tmp_path):
    write_prices(MARKET.select(["MSFT"]), path := tmp_path / "index.csv")
    plain, named = backtest(STOCKS), backtest(MARKET, benchmark="msft")
    assert (named.ledger, plain.benchmark, named.warnings) == (plain.ledger, None, plain.warnings)
    for given in (path, str(path), LEVELS, LEVELS.to_frame()):
        assert backtest(STOCKS, benchmark=given).benchmark["alpha"] == pytest.approx(
            named.benchmark["alpha"]
        )


def test_a_sparser_benchmark_is_compared_on_its_own_dates():
    weekly = LEVELS.resample("W-SUN").last()
    result = backtest(STOCKS, benchmark=weekly)
    own = result.equity.resample("W-SUN").last().pct_change().iloc[1:-1]
    assert result.benchmark["beta"] == pytest.approx(
        empyrical.beta(own, weekly.pct_change()[own.index])
    )


def test_a_benchmark_that_covers_only_a_part_or_has_a_jump_says_so():
    short = backtest(STOCKS, benchmark=LEVELS[:"2004-06-30"])
    assert str(short.benchmark["end"]) == "2004-06-30"
    assert "runs only from" in short.warnings[-1]
    unadjusted = backtest(STOCKS, benchmark=MARKET.close["MSFT"])
    assert "the benchmark's prices" in unadjusted.warnings[-1]


@pytest.mark.parametrize(
    ("benchmark", "error", "words"),
    [
        ("SPY", SettingError, "no file, and none of the tickers"),
        (MARKET.close, SettingError, "one series"),
        (LEVELS[:"2002-06-01"], DataError, "the benchmark runs from"),
        (MARKET.returns["MSFT"], DataError, "returns"),
    ],
)
def test_what_is_no_benchmark_is_refused(benchmark, error, words):
    with pytest.raises(error, match=words):
        backtest(STOCKS, benchmark=benchmark)


@pytest.mark.slow
def test_every_way_in_leaves_the_benchmark_alone(tmp_path):
    result = backtest(MARKET, "equal-weight", benchmark="MSFT")
    both = compare(MARKET, ["moving-window"], baselines=["equal-weight"], benchmark="MSFT")
    assert both.benchmark.loc["equal-weight"].to_dict() == result.benchmark
    swept = sweep(MARKET, "equal-weight", {"order_life": [5]}, benchmark="MSFT", workers=1)
    assert swept.summary["beta"].iloc[0] == result.benchmark["beta"]
    assert list(decide(MARKET, "equal-weight", benchmark="MSFT").table.index) == ["AAPL", "IBM"]
    cerebro = new_cerebro()
    MARKET.add_to(cerebro)
    cerebro.addstrategy(EqualWeightStrategy)
    cerebro.addanalyzer(Performance, benchmark="MSFT")
    script = finished(cerebro)[0].analyzers.performance.result
    assert (script.ledger.fills, script.warnings) == (result.ledger.fills, result.warnings)
    assert script.benchmark["alpha"] == pytest.approx(result.benchmark["alpha"])
    for shown in (result, both, script):
        write_report(shown, page := tmp_path / "report.html")
        assert "MSFT (benchmark)" in page.read_text()
        assert "Information ratio" in page.read_text()
        assert "Kupiec" in page.read_text()


@pytest.mark.slow
def test_the_flag_finds_a_ticker_that_is_not_among_those_chosen():
    flags = "--tickers=AAPL,IBM", "--benchmark=MSFT", "--strategy=equal-weight", "--end=2002-01-01"
    found = run_json("backtest", "demo", *flags)
    assert {fill["ticker"] for fill in found["fills"]} == {"AAPL", "IBM"}
    assert found["benchmark"]["name"] == "MSFT"
    assert "Tracking error" in run("compare", "demo", *flags).stdout
