"""A table is judged by its values: one stock's bars are never taken for several stocks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import DataError, PaperAccount, SettingError, load_market
from tests.support import shared
from tests.support.bars import CLOSE, DAYS, saved, written
from tests.support.commands import run
from tests.support.markets import factor_returns

NAMES = st.text("abcdefghikmnoprstuwzABCKLOPQXZ_ąж价", min_size=2, max_size=9)
ISO = "{d:%Y-%m-%d}"


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), st.integers(15, 300), st.integers(0, 3000), st.sampled_from(["AAPL", "IBM"]))
def test_one_stock_under_made_up_names_is_that_stock_or_refused(demo, data, size, start, ticker):
    fields = ["open", "high", "low", "close"]
    bars = pd.DataFrame({name: getattr(demo, name)[ticker] for name in [*fields, "volume"]})
    bars = bars.assign(
        change=100 * bars["close"].pct_change(), turnover=bars.eval("close * volume")
    )
    bars = bars.iloc[start : start + size].assign(row=range(size), code=600123).round(2)
    fields += data.draw(st.sets(st.sampled_from(list(bars.columns[4:]))).map(sorted))
    names = data.draw(st.lists(NAMES, min_size=len(fields), max_size=len(fields), unique=True))
    table = bars[data.draw(st.permutations(fields))].set_axis(names, axis=1)
    try:
        tickers = load_market(table).tickers
    except DataError as error:
        tickers = ["refused"] if "--columns" in str(error) else []
    assert len(tickers) == 1


@pytest.mark.parametrize(
    ("header", "row", "why"),
    [
        ("Kiedy,A1,B1,C1,D1", "{o},{h},{l},{c}", "open, high, low or close"),
        (
            ",BidLow,BidHigh,BidEnd,AskLow,AskHigh,AskEnd",
            "{l},{h},{c},{l}2,{h}2,{c}2",
            "one stock's",
        ),
        ("Date,Bid Close,Ask Close", "{c},{c}2", "Close for each of Bid, Ask"),
        ("Date,Hinta,Vaihto", "{c},{v}", "Vaihto jumps about as a volume"),
        ("Date,Hinta,Muutos", "{c},{change:.2f}", "Muutos changes sign"),
        ("Date,Hinta,Suhde", "{c},{ratio:.4f}", "Suhde is the change in Hinta"),
        ("Date,Tunnus,Hinta", "600123,{c}", "Tunnus is one whole number"),
        ("Date,Tunnus,Hinta", "600123.SH,{c}", "is not a number"),
        ("Date,Symbol,Hinta", "ALFA,{c}", "no Close column"),
        ("", "{c},{o}", "no header"),
    ],
)
def test_what_stays_unclear_is_refused_and_columns_settles_it(tmp_path, header, row, why):
    ratio = CLOSE / np.r_[20, CLOSE[:-1]]
    text = written(header, f"{ISO},{row}", ratio=ratio, change=100 * ratio - 100)
    with pytest.raises(DataError, match=f"{why}.*--columns"):
        load_market(path := saved(tmp_path, text))
    number = row.split(",").index("{c}") + 2
    market = load_market(path, columns={"close": header.split(",")[number - 1] if header else 2})
    assert market.close["ALFA"].tolist() == [*CLOSE]


def test_columns_in_the_commands_and_in_a_paper_account(tmp_path):
    rows = "{c},{v},0700,{d:%Y%m%d}\n{h},{v},0005,{d:%Y%m%d}"
    path = saved(tmp_path, written('"Hinta, EUR",Vaihto,Tunnus,Pvm', rows))
    flags = ["--columns", "close=Hinta, EUR,volume=vaihto,ticker=Tunnus,date=Pvm"]
    account = tmp_path / "a.db"
    run("paper", "init", account, path, *flags, "--strategy", "equal-weight", "--lookback", "2")
    PaperAccount(account).run(DAYS[-2])
    assert {fill.ticker for fill in PaperAccount(account).run(DAYS[-1]).new.fills} == {
        "0005",
        "0700",
    }
    for columns, why in (({"close": "Kurssi"}, "'Kurssi'.*not among"), ({"bid": "x"}, "'bid'")):
        with pytest.raises(SettingError, match=why):
            load_market(path, columns=columns)


def test_a_table_that_is_refused_can_be_declared_wide(tmp_path):
    path = saved(tmp_path, written("Date,A,B,C,D", f"{ISO},{{o}},{{h}},{{l}},{{c}}"))
    assert load_market(path, columns={"close": "*"}).tickers == ["A", "B", "C", "D"]


@pytest.mark.parametrize(
    "names",
    [
        *("ALFA DAY", "DAY LOW", "LOW", "C", "C V", "C H L O T V", "c h l o t v", "OPEN HIGH LOW"),
        *("Index S1", "LAST AAA", "CODE DATA TIME", "PRC VOL RET", "MAX MIN NO X ID BID"),
    ],
)
@pytest.mark.parametrize("label", ["Date", None])
def test_tickers_that_are_also_the_names_of_fields(tmp_path, names, label):
    names = sorted(names.split())
    close = (1 + factor_returns(len(names), 30)).cumprod() * np.geomspace(30, 21_000, len(names))
    close = close.set_axis(names, axis=1).round(2).rename_axis(label)
    close.to_csv(tmp_path / "p.csv")
    np.testing.assert_array_equal(load_market(close).close, close)
    assert load_market(close).tickers == names
    np.testing.assert_array_equal(load_market(tmp_path / "p.csv").close, close)


def test_share_classes_funds_on_one_index_and_a_stablecoin_are_stocks():
    rng = np.random.default_rng(0)
    base = 100 * (1 + factor_returns(1, 250).iloc[:, 0]).cumprod()
    twins = {"GOOG": 1.01, "GOOGL": 1, "SPY": 4.5, "IVV": 4.52, "VOO": 4.14}
    close = pd.DataFrame({t: base * k * rng.normal(1, 3e-4, 250) for t, k in twins.items()})
    close["USDT"] = rng.normal(1, 5e-4, 250)
    for names in (["GOOG", "GOOGL"], ["IVV", "SPY", "VOO"], ["USDT"], sorted(close)):
        assert load_market(close[names]).tickers == names


@pytest.mark.parametrize(
    "name",
    "countries dax dow hang-seng nasdaq nyse-1962 us-funds us-industries us-large".split(),  # noqa: SIM905
)
def test_wide_tables_of_real_stocks_are_never_refused(name):
    path = shared(f"data/markets/{name}.csv.gz")
    table, rng = pd.read_csv(path, index_col=0, parse_dates=True), np.random.default_rng(0)
    assert load_market(path).tickers == sorted(table)
    for stocks, rows in zip([2, 3, 4, 5, 6, 12] * 2, [20] * 6 + [120] * 6, strict=True):
        start = rng.integers(len(table) - rows) * rng.integers(2)
        part = table.iloc[start : start + rows, rng.permutation(table.shape[1])[:stocks]]
        assert load_market(part).tickers == sorted(part)


def test_a_wide_table_of_stuck_and_suspended_stocks_is_not_refused(banks):
    for rows in (slice(None), slice(0, 20), slice(-60, None)):
        close = banks.close.iloc[rows].dropna(axis=1, how="all")
        assert load_market(close).tickers == list(close)
