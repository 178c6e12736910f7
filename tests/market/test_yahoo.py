"""The real yfinance, against a stand-in for Yahoo."""

import json
import shutil

import pandas as pd
import pytest

from bt_robust import FetchError, PaperAccount, ReadOptions, load_market
from bt_robust.market.yahoo.cache import YahooCache
from bt_robust.market.yahoo.symbol_lists import symbols_of
from tests.support import FIXTURES
from tests.support.commands import run, run_json
from tests.support.yahoo import ZONE, restated

CLOSES = [100.1, 102.3, 101.7, 103.9, 104.2, 103.3, 105.6, 106.1, 105.2, 107.8]


@pytest.fixture(autouse=True)
def one_stock(yahoo):
    yahoo.list("AAA", CLOSES)


def test_prices_come_as_traded_with_their_actions(yahoo, get):
    yahoo.list("BBB", [90.3, 93.6, 31.1, 31.4], splits={2: 3}, dividends={1: 0.6, 3: 0.25})
    seen = []
    market = get("aaa, BBB", progress=seen.append)
    assert market.close["AAA"].tolist() == CLOSES
    assert market.close["BBB"].dropna().tolist() == pytest.approx(
        [90.3, 93.6, 31.1, 31.4], rel=1e-6
    )
    assert market.actions["value"].tolist() == pytest.approx([0.6, 3, 0.25])
    assert (market.volume["BBB"].iloc[0], seen) == (1000, ["AAA", "BBB"])
    assert get("BBB", end="2024-01-03").close["BBB"].tolist() == pytest.approx([90.3, 93.6])


def test_an_update_takes_one_request_and_survives_a_split(yahoo, get):
    get("AAA")
    yahoo.list("AAA", [*CLOSES, 54.2, 55.1], splits={10: 2})
    market = get("AAA")
    assert market.close["AAA"].tolist() == [*CLOSES, 54.2, 55.1]
    assert market.splits["AAA"].tolist() == [1] * 10 + [2, 1]
    assert yahoo.asked == ["AAA", "AAA"]


def test_a_corrected_close_replaces_the_cached_one(yahoo, get):
    get("AAA")
    yahoo.list("AAA", corrected := [99.0, *CLOSES[1:-1], 108.8])
    assert get("AAA").close["AAA"].tolist() == corrected


@pytest.mark.parametrize("fault", ["rate limit", "down", "busy", "error", "unauthorised"])
def test_retries_reach_yahoo_and_back_off(yahoo, get, fault):
    yahoo.faults["AAA"] = [fault] * (2 if fault == "down" else 4)  # yfinance asks twice on a status
    assert get("AAA", backoff=2).close["AAA"].tolist() == CLOSES
    assert [wait for wait in yahoo.waits if wait] == [2, 4]


def test_each_failure_is_named_and_the_cache_stays_whole(yahoo, get, tmp_path):
    for symbol in ("EMPTY", "GOOD"):
        yahoo.list(symbol, CLOSES)
    get("AAA")
    before = (tmp_path / "AAA.json").read_bytes()
    yahoo.faults = {"AAA": ["error"] * 9, "EMPTY": ["empty"] * 9}
    with pytest.raises(FetchError, match="3 of 4 tickers failed") as caught:
        get("AAA EMPTY GOOD NOPE")
    assert "status 500" in caught.value.failures["AAA"]
    assert "no prices" in caught.value.failures["EMPTY"]
    assert "check the symbol" in caught.value.failures["NOPE"]
    assert (tmp_path / "AAA.json").read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["AAA.json", "GOOD.json"]


def many(yahoo, count):
    names = [f"Q{n:03}" for n in range(count)]
    for name in names:
        yahoo.show(name, CLOSES)
    return names


@pytest.mark.slow
def test_each_ticker_takes_one_paced_request(yahoo, get, monkeypatch):
    monkeypatch.setattr("bt_robust.market.yahoo.download.time.monotonic", lambda: 7.0)
    names = many(yahoo, 20)
    get(names, backoff=2)
    assert (yahoo.asked, yahoo.waits) == (names, [0] + [0.25] * 19)


@pytest.mark.slow
def test_a_lasting_limit_ends_the_call_and_the_next_goes_on_from_there(yahoo, get, tmp_path):
    names, yahoo.allowance = many(yahoo, 25), 10
    for start in (0, 10):
        with pytest.raises(FetchError, match="next call goes on") as caught:
            get(names)
        assert yahoo.asked == names[start : start + 10] + [names[start + 10]] * 8
        assert list(caught.value.failures) == names[start + 10 :]
        yahoo.asked.clear()
    assert (get(names).tickers, yahoo.asked) == (names, names[20:])
    assert len(list(tmp_path.iterdir())) == 25
    yahoo.show(names[0], [*CLOSES, 108.5])
    assert get(names[0]).close.iloc[-1, 0] == 108.5


def test_an_interrupted_call_counts_only_until_the_next_bar(yahoo, get, monkeypatch):
    names, yahoo.allowance = many(yahoo, 2), 1
    with pytest.raises(FetchError):
        get(names)
    yahoo.allowance, yahoo.asked = 9, []
    later = yahoo.session_ends + pd.Timedelta(minutes=31)
    monkeypatch.setattr("bt_robust.market.yahoo.download._now", later.tz_convert)
    get(names)
    assert yahoo.asked == names


def test_an_outage_ends_the_call_after_three_tickers(yahoo, get):
    names = many(yahoo, 9)
    yahoo.faults = {name: ["down"] * 9 for name in names}
    with pytest.raises(FetchError, match="9 of 9"):
        get(names)
    assert set(yahoo.asked) == set(names[:3])


def test_load_market_takes_the_names_that_the_commands_take(demo):
    assert load_market("yahoo:AAA").close["AAA"].tolist() == CLOSES
    assert load_market("demo").fingerprint == demo.fingerprint


def test_an_unfinished_bar_is_left_out(yahoo, get, monkeypatch):
    today = pd.Timestamp("2024-01-15", tz=ZONE)
    yahoo.session_ends = today + pd.Timedelta(hours=16)
    for hour, closes in ((12, CLOSES[:-1]), (16, CLOSES[:-1]), (17, CLOSES)):
        monkeypatch.setattr(
            "bt_robust.market.yahoo.download._now",
            lambda zone, h=hour: today + pd.Timedelta(hours=h),
        )
        assert get("AAA").close["AAA"].tolist() == closes


def test_a_version_1_cache_opens(get, tmp_path, yahoo):
    shutil.copy(FIXTURES / "yahoo-cache-v1.json", tmp_path / "AAA.json")
    assert YahooCache(tmp_path).read("AAA").bars["close"].tolist() == CLOSES[:8]
    assert get("AAA").close["AAA"].tolist() == CLOSES
    shutil.copy(FIXTURES / "yahoo-cache-v1.json", tmp_path / "DROPPED.json")
    assert get("DROPPED").close["DROPPED"].tolist() == CLOSES[:8]


@pytest.mark.parametrize(
    ("content", "names"), [(json.dumps({"format": 2}), "newer"), ("{", "damaged")]
)
def test_a_newer_or_damaged_cache_is_refused_untouched(get, tmp_path, content, names):
    (tmp_path / "AAA.json").write_text(content)
    with pytest.raises(FetchError, match=names):
        get("AAA")
    assert (tmp_path / "AAA.json").read_text() == content


def test_the_fetch_command(yahoo, tmp_path):
    assert run_json("fetch", "AAA", "--output", tmp_path / "p.csv")["stocks"][0]["bars"] == 10
    assert load_market(tmp_path / "p.csv").close["AAA"].tolist() == CLOSES
    assert "NOPE" in run("fetch", "AAA", "NOPE", status=2).stderr


def test_a_paper_account_runs_on_yahoo_through_a_split(yahoo, tmp_path):
    account = PaperAccount.create(
        tmp_path / "a", "yahoo:AAA", "equal-weight", lookback=2, cash=1100, start="2024-01-12"
    )
    account.run("2024-01-15")
    yahoo.list("AAA", [*CLOSES, 54.2], splits={10: 2})
    assert account.run("2024-01-16").notices == []
    assert account.status()["holdings"] == {"AAA": 20}


def test_a_symbol_that_yahoo_drops_stops_a_paper_run_until_it_is_allowed(yahoo, tmp_path):
    yahoo.list("GONE", CLOSES[:-1])
    account = PaperAccount.create(tmp_path / "a", "yahoo:AAA,GONE", "equal-weight", lookback=2)
    account.run("2024-01-12")
    del yahoo.stocks["GONE"]
    assert "GONE" in run("paper", "run", account.path, "--as-of", "2024-01-15", status=3).stderr
    assert [fill.ticker for fill in account.run("2024-01-15", allow_missing=True).new.fills] == [
        "AAA"
    ]


def test_the_delisting_of_a_symbol_that_yahoo_drops_can_be_recorded(yahoo, tmp_path):
    yahoo.list("GONE", CLOSES[:-1])
    actions = tmp_path / "actions.csv"
    options = {"lookback": 2, "start": "2024-01-08", "reading": ReadOptions(actions=str(actions))}
    actions.write_text("date,ticker,action,value\n2024-01-15,GONE,delisting,120\n")
    account = PaperAccount.create(tmp_path / "a", "yahoo:AAA,GONE", "equal-weight", **options)
    account.run("2024-01-12")
    held = account.status()["holdings"]["GONE"]
    del yahoo.stocks["GONE"]
    (paid,) = account.run("2024-01-15", allow_missing=True).new.actions
    assert (paid.kind, paid.cash) == ("delisting", 120 * held)
    account.set(prices="yahoo:AAA")  # the file still names it
    assert list(account.status()["holdings"]) == ["AAA"]


@pytest.mark.slow
def test_the_study_replicates_from_yahoo(yahoo, banks, tmp_path):
    part = banks.between("2022-03-01", "2023-07-01")
    for symbol in symbols_of("idx-banks"):
        columns = {"close": part.close, "split": part.splits, "dividend": part.dividends}
        bank = symbol.removesuffix(".JK")
        yahoo.stocks[symbol] = restated(pd.DataFrame({k: v[bank] for k, v in columns.items()}))
    found = run_json("replicate", "yahoo:idx-banks", "--report", tmp_path / "r.html")
    assert round(found["objectives"][1]["window_50"], 5) == 0.00221
