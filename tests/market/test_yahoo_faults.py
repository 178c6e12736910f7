"""Yahoo's known faults are mended or reported, and the cache heals when Yahoo does."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    BtRobustWarning,
    FetchError,
    PaperAccount,
    ReadOptions,
    backtest,
    decide,
    load_market,
)
from tests.support.commands import run, run_json

TRUE = (100 * np.exp(np.random.default_rng(0).normal(0, 0.008, 60).cumsum())).round(2)
ROW = np.arange(60)
HOLD = {"lookback": 0, "rebalance": "once", "cash": 100_000}
FUND = {"instrumentType": "MUTUALFUND"}
LONDON = {"currency": "GBp", "exchangeTimezoneName": "Europe/London"}


def kinds(market):
    return {found.kind for found in market.findings}


def paid(market):
    amounts = market.dividends.iloc[:, 0].reset_index(drop=True)
    return amounts[amounts > 0].round(6).to_dict()


def falling(row, amount):
    return TRUE - amount * (row <= ROW)


@pytest.mark.parametrize(
    ("dividend", "gain"), [(8, 6.5), (8, 8), (1.5, 6.5), (4.5, 3.5), (None, 8)]
)
def test_capital_gains_count_once_whether_or_not_the_dividend_includes_them(
    yahoo, get, dividend, gain
):
    yahoo.show("FUND", falling(40, 8), meta=FUND, dividend={40: dividend}, gain={40: gain})
    assert paid(get("FUND")) == {40: 8}
    saved = {"Close": falling(40, 8), "Adj Close": falling(40, 8), "Stock Splits": 0}
    saved |= {"Dividends": (ROW == 40) * (dividend or 0), "Capital Gains": (ROW == 40) * gain}
    assert paid(load_market(pd.DataFrame(saved, yahoo.stocks["FUND"].index))) == {40: 8}


def test_a_fund_without_volume_can_be_bought_from_its_first_day(yahoo, get):
    yahoo.show("FUND", TRUE, meta=FUND, volume=0)
    yahoo.show("STOCK", TRUE[::-1], volume=1e7)
    result = backtest(get("FUND,STOCK"), "equal-weight", **HOLD)
    assert {fill.ticker for fill in result.ledger.fills} == {"FUND", "STOCK"}


@pytest.mark.parametrize(
    ("ratio", "unadjusted"),
    [
        (5, ROW < 30),
        (1.25, ROW < 30),
        (1.1, ROW < 30),
        (0.1, ROW < 30),
        (5, ROW < 29),
        (4, ROW <= 30),
        (0.5, ROW == 25),
        (1.1, ROW < 0),
    ],
    ids=["5", "1.25", "1.1", "reverse", "one day only", "a day late", "a hole", "applied"],
)
def test_a_split_is_undone_only_where_yahoo_has_applied_it(yahoo, get, ratio, unadjusted):
    shown = TRUE / np.where(unadjusted, 1, ratio)
    yahoo.show("AAA", shown, split={30: ratio})
    saved = {"Close": shown, "Adj Close": shown, "Stock Splits": (ROW == 30) * ratio}
    for market in (get("AAA"), load_market(pd.DataFrame(saved, yahoo.stocks["AAA"].index))):
        np.testing.assert_allclose(market.close.iloc[:, 0], TRUE / ratio ** (ROW >= 30), 1e-6)
        np.testing.assert_allclose(market.returns.iloc[:, 0], TRUE[1:] / TRUE[:-1] - 1, atol=1e-6)
        assert market.actions["action"].tolist() == ["split"]
    assert kinds(get("AAA")) == ({"mended"} if unadjusted.any() else set())


@pytest.mark.parametrize("applied", [True, False])
@pytest.mark.parametrize(("ratio", "kept"), [(0.5, 0.5), (1.06, 0.94)])
def test_a_dividend_on_the_day_of_a_split_does_not_pass_for_it(yahoo, get, applied, ratio, kept):
    traded, amount = TRUE * (kept / ratio) ** (ROW >= 30), TRUE[30] * (1 - kept) / ratio
    yahoo.show(
        "AAA", traded / ratio ** (applied & (ROW < 30)), split={30: ratio}, dividend={30: amount}
    )
    np.testing.assert_allclose(get("AAA").returns["AAA"], TRUE[1:] / TRUE[:-1] - 1, atol=1e-6)


def test_a_crash_long_before_a_split_is_left_alone(yahoo, get):
    traded = TRUE / 2 ** (ROW >= 10) / 2 ** (ROW >= 40)
    yahoo.list("AAA", traded, splits={40: 2})
    np.testing.assert_allclose(get("AAA").close["AAA"], traded, 1e-6)


def test_a_split_on_a_blank_day_counts_from_the_next_bar(yahoo, get):
    yahoo.show("AAA", np.where(ROW == 30, np.nan, TRUE / 2), split={30: 2})
    assert get("AAA").returns["AAA"].abs().max() < 0.03


@pytest.mark.slow
def test_a_mix_of_currencies_or_units_is_the_first_warning_of_a_run(yahoo, get, tmp_path):
    yahoo.show("AAA", TRUE, volume=1e7)
    yahoo.show("BBB.L", TRUE[::-1], meta=LONDON, volume=1e7)
    yahoo.show("CCC.L", TRUE, meta=LONDON | {"currency": "GBP"}, volume=1e7)
    market = get("AAA,BBB.L,CCC.L")
    assert market.currencies == {"AAA": "USD", "BBB.L": "GBp", "CCC.L": "GBP"}
    result = backtest(market.select(["BBB.L", "CCC.L"]), "equal-weight", **HOLD)
    assert "BBB.L in GBp; CCC.L in GBP" in result.warnings[0]
    assert "AAA in USD" in decide(market, "equal-weight", lookback=5).warnings[0]
    account = PaperAccount.create(tmp_path / "a", "yahoo:AAA,BBB.L", "equal-weight", lookback=5)
    assert "AAA in USD" in "".join(account.run(market.dates[-1]).notices)
    with pytest.warns(BtRobustWarning, match="several currencies"):
        market.add_to(bt.Cerebro())
    assert kinds(market.select(["BBB.L"])) == {"minor-unit"}


@pytest.mark.parametrize("pounds", [ROW >= 50, ROW < 20, (ROW > 9) & (ROW < 14), ROW == 30])
def test_pounds_among_pence_are_rescaled(yahoo, get, pounds):
    yahoo.show("AAA.L", TRUE / 100**pounds, meta=LONDON)
    market = get("AAA.L")
    np.testing.assert_allclose(market.close["AAA.L"], TRUE, 1e-6)
    assert kinds(market) == {"mended", "minor-unit"}


@pytest.mark.parametrize(
    ("meta", "columns", "booked", "kind"),
    [
        ({}, {"dividend": {40: 62.4}, "paid_in": "HKD"}, {}, "doubtful-dividend"),
        ({}, {"dividend": {40: 8}, "paid_in": ""}, {40: 8}, None),
        (LONDON, {"dividend": {40: 0.08}, "paid_in": "GBP"}, {40: 8}, "mended"),
        ({}, {"dividend": {40: 8, 20: 150}}, {20: 1.5, 40: 8}, "doubtful-dividend"),
        ({}, {"dividend": {37: 8}}, {40: 8}, "mended"),
        (LONDON, {"dividend": {20: 0.02, 40: 8}}, {20: 0.02, 40: 8}, "doubtful-dividend"),
        ({}, {"dividend": {20: 1, 21: 1, 40: 8}}, {20: 1, 21: 1, 40: 8}, "doubtful-dividend"),
    ],
    ids=["foreign", "sound", "in pounds", "100-fold", "wrong day", "too small", "twice"],
)
def test_dividends(yahoo, get, meta, columns, booked, kind):
    yahoo.show("AAA", falling(40, 8), meta=meta, volume=1e7, **columns)
    market = get("AAA")
    assert (paid(market), kinds(market) - {"minor-unit"}) == (booked, {kind} - {None})
    warned = "".join(backtest(market, "equal-weight", **HOLD).warnings)
    assert ("doubtful dividend" in warned) == (kind == "doubtful-dividend")


def test_the_latest_day_given_twice_is_one_bar(yahoo, get):
    yahoo.show("AAA", TRUE)
    table = yahoo.stocks["AAA"]
    table.loc[table.index[-1] + pd.Timedelta(hours=16)] = 99.0, 1200
    assert get("AAA").close["AAA"].tolist() == [*TRUE[:-1], 99]


def test_the_cache_takes_a_mended_history_and_a_late_dividend(yahoo, get):
    long = np.tile(np.r_[TRUE, TRUE[::-1]], 4)
    yahoo.show("AAA", np.r_[long[:3] * 7, long[3:]], "2020-01-02", dividend={9: 0.5})
    get("AAA")
    yahoo.show("AAA", long, "2020-01-02", dividend={5: 2, 11: 0.5})
    market = get("AAA")
    assert (market.close["AAA"].tolist(), paid(market)) == (long.tolist(), {5: 2, 11: 0.5})


@pytest.mark.parametrize("blank", [ROW == 59, ROW == 20, ROW < 40])
@pytest.mark.parametrize("absent", [False, True])
def test_no_cached_bar_is_lost(yahoo, get, blank, absent):
    yahoo.show("AAA", TRUE, dividend={10: 1})
    first = get("AAA")
    yahoo.show("AAA", np.where(blank, np.nan, TRUE), dividend={10: 1})
    yahoo.stocks["AAA"] = yahoo.stocks["AAA"][~(blank & absent)]
    assert get("AAA").fingerprint == first.fingerprint


def test_a_kept_bar_follows_a_mended_scale(yahoo, get):
    yahoo.show("AAA", TRUE / 100)
    get("AAA")
    yahoo.show("AAA", np.where(ROW == 20, np.nan, TRUE))
    np.testing.assert_allclose(get("AAA").close["AAA"], TRUE, 1e-6)


@pytest.mark.parametrize("how", ["unknown", "empty", "reused"])
def test_a_dropped_ticker_is_served_from_the_cache_and_reported(yahoo, get, how):
    yahoo.show("GONE", TRUE)
    get("GONE")
    yahoo.show("GONE", [5, 6], start="2025-01-02")
    yahoo.faults["GONE"] = ["empty"] * (how == "empty")
    if how == "unknown":
        del yahoo.stocks["GONE"]
    market = get("GONE")
    assert (market.close["GONE"].tolist(), kinds(market)) == (TRUE.tolist(), {"not-updated"})
    assert not get("GONE", end="2024-02-01").findings


@pytest.mark.slow
@pytest.mark.parametrize("delisted", [False, True])
def test_a_paper_account_lives_on_after_yahoo_drops_a_holding(yahoo, tmp_path, delisted):
    days, actions = pd.bdate_range("2024-01-02", periods=12), tmp_path / "actions.csv"
    actions.write_text("date,ticker,action,value\n")
    yahoo.show("STAYS", TRUE[:12], volume=1e7)
    yahoo.show("GONE", TRUE[:8], volume=1e7)
    reading = ReadOptions(actions=str(actions))
    account = PaperAccount.create(
        tmp_path / "a", "yahoo:STAYS,GONE", "equal-weight", reading=reading, **HOLD
    )
    account.run(days[5])
    account.run(days[7])
    del yahoo.stocks["GONE"]
    if delisted:
        actions.write_text(f"date,ticker,action,value\n{days[8].date()},GONE,delisting,70\n")
    account.run(days[9], allow_missing=not delisted)
    assert account.run(days[10]).date == days[10].date()
    assert ("GONE" in account.status()["holdings"]) != delisted


@pytest.mark.slow
def test_a_paper_account_outlives_a_dropped_symbol_that_its_cache_has_lost(
    yahoo, tmp_path, monkeypatch
):
    days = pd.bdate_range("2024-01-02", periods=12)
    yahoo.show("STAYS", TRUE[:12], volume=1e7)
    yahoo.show("GONE", TRUE[:8], volume=1e7)
    account = PaperAccount.create(tmp_path / "a", "yahoo:STAYS,GONE", "equal-weight", **HOLD)
    account.run(days[5]), account.run(days[7])
    del yahoo.stocks["GONE"]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another"))
    assert "GONE has had no price since" in account.run(days[10]).notices[0]
    assert account.run(days[11]).date == days[11].date()


def test_two_dividends_of_one_day_add_up(yahoo, get):
    yahoo.show("A", falling(40, 3.5), dividend={40: 0.5}, second={40: 3})
    yahoo.show("SAME", falling(40, 1), dividend={40: 0.5}, second={40: 0.5})
    yahoo.show("L", falling(40, 5), meta=LONDON, dividend={40: 0.02}, second={40: 3}, paid_in="GBP")
    assert [paid(get(symbol)) for symbol in ("A", "SAME", "L")] == [{40: 3.5}, {40: 1}, {40: 5}]
    assert ["doubtful-dividend" in kinds(get(symbol)) for symbol in ("A", "SAME")] == [False, True]


def test_coarser_bars_are_refused_and_leave_the_cache_alone(yahoo, get, tmp_path):
    yahoo.show("A", TRUE)
    get("A")
    before = (tmp_path / "A.json").read_bytes()
    yahoo.show("A", TRUE[::5], meta={"dataGranularity": "1wk"})
    with pytest.raises(FetchError, match="bars of 1wk in place of daily"):
        get("A")
    assert ((tmp_path / "A.json").read_bytes(), yahoo.asked) == (before, ["A", "A"])


def test_a_name_that_windows_reserves_is_escaped_and_an_older_file_is_kept(yahoo, get, tmp_path):
    yahoo.show("CON.DE", TRUE)
    get("CON.DE")
    (tmp_path / "%43ON.DE.json").rename(tmp_path / "CON.DE.json")
    yahoo.stocks.clear()
    assert len(get("CON.DE").dates) == len(TRUE)


def test_a_run_may_start_before_2000_with_its_lookback(yahoo, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    yahoo.show("OLD", np.tile(TRUE, 5), start="1999-03-01")
    result = backtest("yahoo:OLD", "equal-weight", lookback=100, start="1999-11-01")
    assert str(result.ledger.rebalances[0].date) == "1999-11-01"
    assert str(load_market("yahoo:OLD").dates[0].date()) == "2000-01-03"


@pytest.mark.slow
def test_the_commands_may_start_before_2000(yahoo, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    for symbol in ("OLD", "INDEX"):
        yahoo.show(symbol, TRUE, start="1998-03-02")
    flags = "yahoo:OLD", "--strategy=equal-weight", "--lookback=10"
    found = run_json("backtest", *flags, "--start=1998-04-01", "--benchmark=yahoo:INDEX")
    assert found["days"][0]["date"] == "1998-04-01"
    assert not any("benchmark" in warning for warning in found["warnings"])
    assert "1998-04-01" in run("optimize", *flags, "--date=1998-04-01").stdout
    run("paper", "init", tmp_path / "a.db", *flags, "--start=1998-04-01")
    assert run_json("paper", "run", tmp_path / "a.db", "--as-of=1998-04-03")["fills"]
