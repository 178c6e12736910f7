"""Every way of saving prices gives the clean file's Market, or a message that names the cause."""

import gzip
import itertools

import numpy as np
import pandas as pd
import pytest

from bt_robust import DataError, LimitError, SettingError, load_market, max_sizes
from bt_robust.market.writing import write_prices
from tests.support.markets import factor_returns

CLOSE = (
    ((1 + factor_returns(2, 25)).cumprod() * [1234.5, 12.3])
    .round(2)
    .set_axis(["AAA", "BBB"], axis=1)
)
FRAMES = {
    ticker: pd.DataFrame(
        {
            "Open": (close - 0.25).round(2),
            "High": close + 1,
            "Low": close - 1,
            "Close": close,
            "Volume": 1_200_000,
        }
    )
    .round(2)
    .rename_axis("Date")
    for ticker, close in CLOSE.items()
}
LONG = pd.concat(FRAMES, names=["Ticker"]).reset_index()[["Date", "Ticker", *FRAMES["AAA"]]]
TWO_LEVELS = pd.concat(FRAMES, axis=1, names=["Ticker", "Price"])
CLEAN = load_market(LONG)
INDONESIAN = {
    "Date": "Tanggal",
    "Ticker": "Kode Saham",
    "Open": "Pembukaan",
    "High": "Tertinggi",
    "Low": "Terendah",
    "Close": "Penutupan",
}


def assert_clean(market, *fields):
    for name in fields or ("open", "high", "low", "close", "volume"):
        pd.testing.assert_frame_equal(getattr(market, name), getattr(CLEAN, name), check_exact=True)
    assert market.actions.empty


def spelt(table, number):
    return table.apply(lambda column: column.map(number) if column.dtype.kind in "fi" else column)


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def csv(table, **options):
    return table.to_csv(index=False, **options)


def dated(form):
    return lambda table: csv(table, date_format=form)


def zoned(zone, shown, hour=0):
    def save(table):
        local = (table["Date"] + pd.Timedelta(hours=hour)).dt.tz_localize(zone)
        return csv(table.assign(Date=local.dt.tz_convert(shown)))

    return save


WAYS = {
    "csv": csv,
    "tsv": lambda table: csv(table, sep="\t"),
    "pipes": lambda table: csv(table, sep="|"),
    "quoted": lambda table: csv(table, quoting=1),
    "spaces after commas": lambda table: csv(table).replace(",", ", "),
    "crlf": lambda table: csv(table, lineterminator="\r\n"),
    "bom": lambda table: csv(table).encode("utf-8-sig"),
    "utf-16": lambda table: csv(table, sep="\t").encode("utf-16"),
    "cp1252 title": lambda table: ("Cours de clôture\n\n" + csv(table)).encode("cp1252"),
    "excel hint": lambda table: "sep=;\n" + csv(table, sep=";"),
    "empty rows": lambda table: (
        csv(table).replace("\n", "\n\n", 3) + "," * (table.shape[1] - 1) + "\n"
    ),
    "gzip": lambda table: gzip.compress(csv(table).encode()),
    "parquet": lambda table: table.to_parquet(),
    "upper case": lambda table: csv(table).upper(),
    "lower case": lambda table: csv(table).lower(),
    "newest first": lambda table: csv(table[::-1]),
    "repeated rows": lambda table: csv(pd.concat([table, table[:2]])),
    "thousands": lambda table: csv(spelt(table, "{:,.2f}".format)),
    "dollars": lambda table: csv(spelt(table, "${:,.2f}".format)),
    "decimal comma": lambda table: csv(table, sep=";", decimal=","),
    "indonesian": lambda table: csv(
        spelt(table, european).rename(columns=INDONESIAN), sep=";", date_format="%d/%m/%Y"
    ),
    **{
        form: dated(form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%b %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%dT00:00:00",
        )
    },
    "jakarta": zoned("Asia/Jakarta", "Asia/Jakarta"),
    "jakarta in utc": zoned("Asia/Jakarta", "UTC"),
    "new york close in utc": zoned("America/New_York", "UTC", 16),
}


def save(table, path, way):
    if way == "xlsx":
        table.to_excel(path.with_suffix(".xlsx"), index=False, startrow=2)
        return path.with_suffix(".xlsx")
    content = WAYS[way](table)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    ("layout", "way"), list(itertools.product(["folder", "long", "wide"], [*WAYS, "xlsx"]))
)
def test_each_layout_saved_each_way(tmp_path, layout, way):
    if layout == "folder":
        for ticker, frame in FRAMES.items():
            save(frame.reset_index(), tmp_path / f"{ticker}.csv", way)
        assert_clean(load_market(tmp_path))
    elif layout == "long":
        assert_clean(load_market(save(LONG, tmp_path / "prices.csv", way)))
    else:
        assert_clean(
            load_market(save(CLOSE.rename_axis("Date").reset_index(), tmp_path / "p.csv", way)),
            "close",
        )


@pytest.mark.parametrize(
    "frame",
    [
        TWO_LEVELS,
        TWO_LEVELS.swaplevel(axis=1).sort_index(axis=1),
        LONG.set_index(["Date", "Ticker"]),
        TWO_LEVELS.tz_localize("Asia/Jakarta"),
    ],
)
def test_frames_and_their_files(tmp_path, frame):
    assert_clean(load_market(frame))
    for name, write in (("p.csv", frame.to_csv), ("p.parquet", frame.to_parquet)):
        write(tmp_path / name)
        assert_clean(load_market(tmp_path / name))


def test_the_exports_of_price_sites(tmp_path):
    frame = FRAMES["AAA"].reset_index()
    text, back = spelt(frame, "{:,.2f}".format), frame[::-1]
    investing = text.rename(columns={"Close": "Price", "Volume": "Vol."}).assign(
        **{"Vol.": "1.20M", "Change %": "-0.45%"}
    )
    nasdaq = (
        spelt(back, "${}".format).rename(columns={"Close": "Close/Last"}).assign(Volume=1_200_000)
    )
    stooq = frame.assign(Ticker="AAA", Per="D", Time="000000").rename(
        columns=lambda name: f"<{name.upper()}>"
    )
    exports = {
        "AAA Stock Price History.csv": csv(investing[::-1], date_format="%m/%d/%Y", quoting=1),
        "Data Historis AAA.csv": csv(
            spelt(back, european)
            .rename(columns=INDONESIAN | {"Close": "Terakhir", "Volume": "Vol."})
            .assign(**{"Vol.": "1,20M"}),
            date_format="%d/%m/%Y",
        ),
        "AAA (1).csv": csv(nasdaq, date_format="%m/%d/%Y"),
        "aaa.txt": csv(stooq, date_format="%Y%m%d"),
        "AAA.csv": csv(frame.assign(**{"Adj Close": frame["Close"]}))
        + "2019-02-05"
        + ",null" * 6
        + "\n",
    }
    for name, content in exports.items():
        (tmp_path / name).write_text(content)
        assert load_market(tmp_path / name).fingerprint == CLEAN.select(["AAA"]).fingerprint, name


def test_a_column_of_remarks_is_skipped_and_reported():
    market = load_market(CLOSE.assign(Remarks="checked"))
    assert_clean(market, "close")
    assert "column Remarks" in market.notes[0].detail


def test_written_prices_read_back(tmp_path, demo):
    write_prices(demo, tmp_path / "p.csv")
    assert load_market(tmp_path / "p.csv").fingerprint == demo.fingerprint


@pytest.mark.parametrize(
    ("rows", "flag", "option", "read"),
    [
        (
            "01/02/2024;5\n01/03/2024;6",
            "--date-order",
            {"date_order": "mdy"},
            {"2024-01-02": 5, "2024-01-03": 6},
        ),
        (
            "01/02/2024;5\n01/03/2024;6",
            "--date-order",
            {"date_order": "dmy"},
            {"2024-02-01": 5, "2024-03-01": 6},
        ),
        (
            "2024-01-02;1.234\n2024-01-03;1.250",
            "--decimal",
            {"decimal": ","},
            {"2024-01-02": 1234, "2024-01-03": 1250},
        ),
        (
            "2024-01-02;1.234\n2024-01-03;1.250",
            "--decimal",
            {"decimal": "."},
            {"2024-01-02": 1.234, "2024-01-03": 1.25},
        ),
        (
            "2024-01-02T17:00Z;5\n2024-01-03T17:00Z;6",
            "--timezone",
            {"timezone": "Asia/Jakarta"},
            {"2024-01-03": 5, "2024-01-04": 6},
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    tmp_path, rows, flag, option, read
):
    (path := tmp_path / "A.csv").write_text(f"Date;Close\n{rows}\n")
    with pytest.raises(DataError, match=flag):
        load_market(path)
    assert (
        load_market(path, **option).close["A"].rename(lambda day: str(day.date())).to_dict() == read
    )


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Date,Close\n2024-01-02,5\n2024-01-02,6\n", "A.csv, row 3.*conflicts with.*row 2"),
        ("Date,Close\n2024-01-02,5\n\n2024-01-03,-6\n", "A.csv, row 4.*negative"),
        ("Date,Close\n2024-01-02,5\n2024-01-03,five\n", "row 3.*'five' is not a number"),
        ("Date,Close\n2024-01-02,5\n2024-02-30,6\n", "row 3.*not a date"),
        ("Date,Close\n13/01/2024,5\n01/14/2024,6\n", "mixes day-first"),
        ("Date,Close,Volume\n2024-01-02,5,9\n2024-01-03,1,234.5,9\n", "row 3.*4 cells"),
        ("Date,Open,Close\n2024-01-02,5,5\n2024-01-03,5\n", "row 3.*cut off"),
        ("Date,Open,High\n2024-01-02,5,6\n", "no Close column"),
        ("Date,Close\n", "no rows"),
        ("", "is empty"),
        ("<html>Too many requests</html>", "no header row"),
        # gzip stamps the time by default, and every xdist worker must collect the same ids.
        pytest.param(
            gzip.compress(b"Date,Close\n2024-01-02,5\n", mtime=0)[:-6],
            "cannot be read",
            id="gzip cut off",
        ),
        (b"PAR1 cut off", "not a readable Parquet"),
    ],
)
def test_a_faulty_file_is_named_with_its_row(tmp_path, content, names):
    (tmp_path / "A.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(DataError, match=names):
        load_market(tmp_path)


def test_tickers_stay_text(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "date,ticker,close\n2024-01-02,NA,5\n2024-01-02,0005,6\n2024-01-02,TRUE,7\n"
    )
    assert load_market(path).tickers == ["0005", "NA", "TRUE"]
    path.write_text("date,ticker,close\n20240102,0700,5\n20240102,0005,6\n")
    assert load_market(path).tickers == ["0005", "0700"]


@pytest.mark.parametrize("way", ["csv", "gzip", "parquet", "xlsx"])
def test_the_size_limit_counts_after_decompression(tmp_path, monkeypatch, way):
    path = save(pd.concat([LONG] * 60), tmp_path / "p.csv", way)
    monkeypatch.setattr(max_sizes, "MAX_FILE_BYTES", 120_000)
    assert way == "csv" or path.stat().st_size < 120_000
    with pytest.raises(LimitError, match="larger than the limit"):
        load_market(path)


def test_other_refusals(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="does not exist"):
        load_market(tmp_path / "absent")
    with pytest.raises(DataError, match="no dates"):
        load_market(pd.DataFrame(np.ones((3, 2))))
    with pytest.raises(SettingError, match="dayfirst"):
        load_market(LONG, dayfirst=True)
    monkeypatch.setattr(max_sizes, "MAX_TICKERS", 1)
    with pytest.raises(LimitError, match="2 tickers"):
        load_market(LONG)
