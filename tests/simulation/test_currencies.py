"""Runs in several currencies."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Costs,
    DataError,
    EqualWeightStrategy,
    MarketBroker,
    Performance,
    SettingError,
    backtest,
    compare,
    decide,
    sweep,
)
from tests.support.commands import run
from tests.support.currencies import COSTS, UNITS, assert_plain, rates_for
from tests.support.markets import changed, eventful_market, quiet_market, ranged_market, tiny_market

ENGINES = pytest.mark.parametrize("engine", ["arrays", "backtrader"])
TINY = tiny_market(
    {"A": [10, 10, 10, 10], "U": [20, 20, np.nan, 20]}, dividends={"U": [0, 0, 0, 1]}
)
RATES = pd.DataFrame({"EURUSD": [2, 2, 1.6, 1.6]}, TINY.dates)
EURO = {"currency": "EUR", "currencies": {"U": "USD"}, "exchange_rates": RATES}


def tiny(strategy="equal-weight", **options):
    return backtest(TINY, strategy, **{"lookback": 0, "cash": 1000} | EURO | options)


@ENGINES
def test_a_ledger_by_eye(engine):
    """U stays at 20 dollars, which are 10 euros and then 12.50, on its holiday too."""
    result = tiny(cash=1010, conversion_fee=0.01, engine=engine)
    columns = ["ticker", "shares", "price", "fee", "listed_price", "currency"]
    assert sorted(result.fills[columns].to_numpy().tolist()) == [
        ["A", 50, 10, 0, 10, "EUR"],
        ["U", 50, 10, 5, 20, "USD"],
    ]
    assert result.equity.tolist() == [1010, 1005, 1130, 1130 + 31.25 * 0.99]
    assert (result.capital_gain, result.dividends, result.fees) == (125, 31.25, 5.3125)


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_both_drivers_agree_with_a_plain_ledger(seed):
    market = eventful_market(seed, stocks=4)
    rates = rates_for(market, seed)
    options = {"currency": "EUR", "currencies": UNITS, "exchange_rates": rates, **COSTS}
    options |= {"cash": 20_000, "lookback": 5, "rebalance": "weekly", "slippage": 0.001}
    options |= {"deposit": 500, "delist_after": 10, "holdings": {"S0": 30}}
    result = backtest(market, "equal-weight", **options)
    assert_plain(result, market, rates)
    assert result.capital_gain
    assert backtest(market, "equal-weight", engine="backtrader", **options).ledger == result.ledger


@pytest.mark.parametrize("preload", [True, False])
def test_a_script_gives_the_backtest_s_values(preload):
    market = eventful_market(3, stocks=4)
    rates = rates_for(market)
    cerebro = bt.Cerebro(preload=preload)
    cerebro.broker = MarketBroker(cash=20_000, costs=Costs(conversion=0.0025))
    market.in_currency("EUR", rates, UNITS).add_to(cerebro)
    cerebro.addstrategy(EqualWeightStrategy, lookback=0, rebalance="weekly")
    cerebro.addanalyzer(Performance)
    found = cerebro.run()[0].analyzers[0].result
    options = {"currency": "EUR", "currencies": UNITS, "exchange_rates": rates, "lookback": 0}
    expected = backtest(
        market, "equal-weight", cash=20_000, conversion_fee=0.0025, rebalance="weekly", **options
    )
    assert found.equity.tolist() == pytest.approx(expected.equity.tolist(), abs=1e-6)
    assert found.fees == pytest.approx(expected.fees) != 0
    assert found.fills["listed_price"].tolist() == expected.fills["listed_price"].tolist()


def test_later_rates_change_no_earlier_record():
    market = eventful_market(4, stocks=4)
    rates, cut = rates_for(market), market.dates[50]
    other = rates.copy()
    other.loc[other.index > cut] *= 1.1
    one, two = (
        backtest(
            market,
            "min-variance",
            lookback=20,
            rebalance=5,
            currency="EUR",
            currencies=UNITS,
            exchange_rates=each,
        )
        for each in (rates, other)
    )
    assert one.equity[:cut].equals(two.equity[:cut])
    assert one.final_value != two.final_value


def test_risk_is_estimated_in_the_account_s_currency():
    market = quiet_market(2, 60)
    wild = pd.DataFrame({"EURUSD": 1 + 0.05 * (-1) ** np.arange(60)}, market.dates)
    options = {"lookback": 50, "calibrate": False, "conversion_fee": 0.01, "cash": 1e5}
    plan = decide(
        market,
        "min-variance",
        currency="EUR",
        currencies={"S0001": "USD"},
        exchange_rates=wild,
        **options,
    )
    in_euros = market.close["S0001"] / wild["EURUSD"]
    assert plan.snapshot.returns["S0001"].tolist() == pytest.approx(in_euros.pct_change()[-50:])
    assert plan.table.loc["S0000", "weight"] > 0.9
    plan = decide(
        market,
        "equal-weight",
        currency="EUR",
        currencies={"S0001": "USD"},
        exchange_rates=wild,
        **options,
    )
    row = plan.table.loc["S0001"]
    assert (row["listed_price"], row["currency"]) == (market.close.iloc[-1, 1], "USD")
    assert row["price"] == pytest.approx(in_euros.iloc[-1])
    assert plan.fees == pytest.approx(0.01 * row["value"])
    assert plan.cash >= 0


@ENGINES
def test_a_moving_rate_hides_no_stale_price_and_makes_no_limit_or_split(engine):
    market = ranged_market(0, stocks=4, bars=60)
    tables = {name: getattr(market, name).copy() for name in ("open", "high", "low", "close")}
    for table in tables.values():
        table["S1"] = 50.0  # stale
        table.iloc[31, 3] = market.close.iloc[30, 3]  # one price all day, but no move
    rates = rates_for(market).ffill()
    rates.iloc[31:, 0] /= 2
    options = {"currency": "EUR", "currencies": UNITS, "exchange_rates": rates, "engine": engine}
    result = backtest(changed(market, **tables), "risk-parity", lookback=30, **options)
    assert result.ledger.rebalances[0].left_out == {"S1": "price too stale"}
    assert not [event for event in result.ledger.events if event.kind == "locked"]
    assert {found.kind for found in result.market.findings} == {"stale", "exchange-rate"}
    assert "USDEUR moves by" in result.warnings[0]


@pytest.mark.parametrize(
    "rates",
    [
        RATES["EURUSD"],
        {"EUR/USD": RATES["EURUSD"]},
        (1 / RATES).set_axis(["usdeur"], axis=1),
        (1 / RATES).set_axis(["EUR=X"], axis=1),
        RATES.set_axis(["USD per EUR"], axis=1),
        pd.DataFrame({"EURJPY": 150 * RATES["EURUSD"], "USDJPY": 150}),
        RATES.set_axis(["rate"], axis=1).assign(pair="EURUSD=X"),
        RATES.iloc[[2, 0]],
    ],
    ids=["series", "slash", "inverse", "yahoo", "per", "cross", "long", "gaps"],
)
def test_forms_of_the_rates(rates):
    assert tiny(exchange_rates=rates).market.rates["U"].tolist() == pytest.approx(
        [0.5, 0.5, 0.625, 0.625]
    )


def test_pence_become_pounds_without_rates_or_a_fee():
    result = tiny(currency="gbp", currencies={"u": "GBp"}, exchange_rates=None, conversion_fee=0.01)
    assert result.market.close["U"].iloc[0] == 0.2
    assert result.fees == 0
    assert [line[:31] for line in result.warnings] == ["conversion_fee is never charged"]


def test_prices_before_the_first_rate_are_left_out_and_old_rates_are_named():
    late = tiny(exchange_rates=RATES.iloc[1:])
    assert late.start == TINY.dates[1].date()
    assert "begins on 2024-01-02" in late.warnings[0]
    old = tiny(exchange_rates=pd.Series([2.0], pd.to_datetime(["2023-12-26"]), name="EURUSD"))
    assert old.market.rates["U"].tolist() == [0.5] * 4
    assert "over 7 days old on 2 dates" in old.warnings[0]
    assert not tiny(exchange_rates=old.settings.exchange_rates, end=TINY.dates[1]).warnings


@pytest.mark.parametrize("currency", [None, "EUR"])
def test_a_mix_without_rates_is_the_first_warning(currency):
    result = tiny(
        currency=currency, currencies={"U": "USD", "*": "EUR"}, exchange_rates=None, commission=0.03
    )
    assert "U in USD" in result.warnings[0]
    assert "--exchange-rates" in result.warnings[0]


def test_options_that_convert_nothing_say_so():
    assert "every stock is taken to be in EUR" in tiny(currencies=None).warnings[0]
    assert "does not name A" in tiny(currency=None, exchange_rates=None).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"currency": None}, "needs the account's currency"),
        ({"currency": "GBp"}, "give GBP"),
        ({"currency": "$"}, "a code such as"),
        ({"currencies": {"V": "USD"}}, "names V, which has no prices"),
        ({"currencies": {"U": "JPY"}}, "add a column EURJPY"),
        ({"exchange_rates": RATES.set_axis(["USD"], axis=1)}, "name each column by its pair"),
        ({"exchange_rates": RATES - 2}, "EURUSD is 0 on 2024-01-01"),
        ({"exchange_rates": pd.concat([RATES, RATES + 1])}, "two EURUSD rates"),
        ({"exchange_rates": RATES.shift(9, freq="D")}, "give earlier exchange rates"),
        ({"exchange_rates": "nowhere.csv"}, "no such file"),
    ],
)
def test_bad_input_names_its_remedy(options, message):
    with pytest.raises((DataError, SettingError), match=message):
        tiny(**options)


@pytest.mark.parametrize("among_prices", [True, False])
def test_a_benchmark_in_another_currency_is_converted_once(among_prices):
    market = quiet_market(3, 40)
    rates, index = rates_for(market).ffill(), market.close["S0002"]
    prices = market if among_prices else market.select(["S0000", "S0001"])
    options = {"currency": "EUR", "currencies": {"S0001": "USD", "S0002": "USD"}, "lookback": 10}
    options |= {"exchange_rates": rates, "benchmark": "S0002" if among_prices else index}
    in_euros = index / rates["EURUSD"]
    results = [
        backtest(prices, "equal-weight", **options),
        *compare(prices, ["risk-parity"], baselines=False, **options).results.values(),
        sweep(prices, "equal-weight", {"rebalance": [5]}, workers=1, **options).best,
    ]
    results.append(backtest(results[0].market, "equal-weight", results[0].settings, lookback=10))
    for result in results:
        expected = in_euros.iloc[-1] / in_euros.iloc[10] - 1
        assert result.benchmark["total_return"] == pytest.approx(expected)
    assert decide(prices, "equal-weight", calibrate=False, **options).market.currency == "EUR"
    with pytest.raises(SettingError, match="cannot be swept"):
        sweep(prices, "equal-weight", {"currency": ["EUR", "USD"]}, workers=1, **options)


def test_the_commands_convert_a_file_s_currencies(tmp_path):
    rows = TINY.close.stack().dropna().rename("close").reset_index()
    rows.assign(currency=rows["ticker"].map({"A": "EUR", "U": "USD"})).to_csv(
        prices := tmp_path / "p.csv", index=False
    )
    RATES.to_csv(rates := tmp_path / "rates.csv")
    words = [
        "backtest",
        prices,
        "--strategy",
        "equal-weight",
        "--lookback",
        "0",
        "--cash",
        "1000",
        "--json",
    ]
    assert "added up" in run(*words).stderr
    done = run(*words, "--currency", "EUR", "--exchange-rates", rates)
    assert '"final_value": 1125.0' in done.stdout
    assert '"listed_price": 20.0' in done.stdout
    assert "added up" not in done.stderr


@pytest.mark.slow
def test_workers_caches_and_draws_follow_the_rates(tmp_path):
    market = quiet_market(4, 80)
    options = {"currency": "EUR", "currencies": {"S0001": "USD"}, "holdings": {"S0001": 500}}
    options |= {"lookback": 10, "conversion_fee": 0.002}
    for seed in (0, 1):  # the file changes under the cache
        (rates := rates_for(market, seed)).to_csv(path := tmp_path / "rates.csv")
        grid, running = {"rebalance": [5, 10]}, {"workers": 2, "cache": tmp_path / "runs"}
        swept = sweep(market, "equal-weight", grid, exchange_rates=path, **running, **options)
        alone = backtest(market, "equal-weight", rebalance=5, exchange_rates=rates, **options)
        assert swept.results["rebalance=5"].final_value == pytest.approx(alone.final_value)
    drawn = compare(
        market,
        ["buy-and-hold"],
        baselines=["equal-weight"],
        draws=3,
        workers=1,
        exchange_rates=rates,
        **options,
    )
    worth = 500 * market.close["S0001"] / rates["EURUSD"].ffill()
    assert len(drawn.markets) == 3
    for part in drawn.markets.values():
        equity = part.results["buy-and-hold"].equity
        assert equity.tolist() == pytest.approx(worth[equity.index].tolist())
