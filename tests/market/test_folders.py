"""Folders and zip files: a stray file blocks nothing, and nothing is skipped in silence."""

import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest

from bt_robust import DataError, LimitError, load_market, max_sizes
from tests.support.bars import CLOSE, saved, written

PRICES = written("Date,Close,Volume", "{d:%Y-%m-%d},{c},{v}")


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("README.txt", "Each file has a date and a close\nKept for the course\n"),
        ("diary.txt", "My notes\n2024-03-11 bought 10\n2024-03-12 sold 10\n"),
        ("source.txt", "Source, date and licence\nFrom the exchange, as of 2024, for study\n"),
        ("notes.csv", "Date,Note\n2024-03-11,results for Q1 2024\n"),
        ("tickers.csv", "Symbol,Name\nALFA,Alfa Mills\n"),
        ("members.csv", "Symbol,Date,Weight\nALFA,2001-03-05,0.6\nBETA,1999-01-04,0.4\n"),
        (
            "index.csv",
            "Symbol,Security,Date added,CIK\nA,Alfa,2001-03-05,7\nB,Beta,1999-01-04,8\nC,Ceta,,9\n",
        ),
        ("format.txt", "Date,Open,Close\nare the columns, in that order\n2 of them are prices\n"),
        ("Readme.txt", PRICES),
        ("dividends.csv", "date,ticker,dividend\n2024-03-12,ALFA,0.1\n"),
        ("EMPTY.csv", ""),
        ("HEADER.csv", "Date,Close\n"),
        ("LIMITED.csv", "<html>Too many requests</html>"),
        ("BETA.json", '{"close": [1, 2]}'),
        ("older/BETA.csv", PRICES),
    ],
)
def test_a_stray_file_is_reported_and_blocks_nothing(tmp_path, name, content):
    saved(tmp_path, PRICES)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    saved(tmp_path, content, name)
    market = load_market(tmp_path)
    assert market.close.to_dict("list") == {"ALFA": [*CLOSE]}
    assert [name.split("/")[0] in note.detail for note in market.notes] == [True]


@pytest.mark.parametrize(
    "content",
    [
        written("Date,Open,High,Loppu", "{d:%Y-%m-%d},{o},{h},{c}"),
        written("Date,Close", "day {n},{c}"),
        written("", "{d:%Y-%m-%d},{c}"),
    ],
)
def test_a_price_file_that_cannot_be_read_stops_the_folder(tmp_path, content):
    saved(tmp_path, PRICES)
    saved(tmp_path, content, "BETA.csv")
    with pytest.raises(DataError, match=r"BETA\.csv"):
        load_market(tmp_path)


def test_zip_files_alone_and_in_a_folder(tmp_path):
    members = {"us/BETA.csv": PRICES, "us/1/GAMMA.csv.gz": gzip.compress(PRICES.encode())}
    members |= {"__MACOSX/._BETA.csv": "\0", "read me.txt": "Prices", "more.zip": "PK"}
    market = load_market(zipped(tmp_path / "all.zip", members))
    assert (market.tickers, len(market.notes)) == (["BETA", "GAMMA"], 2)
    saved(tmp_path, PRICES)
    assert load_market(tmp_path).close.to_dict("list") == dict.fromkeys(
        ["ALFA", "BETA", "GAMMA"], CLOSE.tolist()
    )


def test_a_zip_file_that_is_cut_off_or_too_large(tmp_path, monkeypatch):
    path = zipped(tmp_path / "all.zip", {f"S{n}.csv": PRICES * 9 for n in range(9)})
    (tmp_path / "cut.zip").write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match=r"cut\.zip cannot be read"):
        load_market(tmp_path / "cut.zip")
    monkeypatch.setattr(max_sizes, "MAX_FILE_BYTES", 9000)
    with pytest.raises(LimitError, match="larger than the limit"):
        load_market(path)


def test_small_sparse_tables_are_refused_before_they_fill_the_memory(tmp_path):
    rows = {"date": pd.date_range("1980", periods=9900), "ticker": map("T{}".format, range(9900))}
    header = ",".join(["Date", *map("T{}".format, range(9000))])
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1"], book.active["A900000"] = "Date", "Close", 1
    book.save(tmp_path / "p.xlsx")
    text = saved(tmp_path, f"{header}\n2024-03-11{',1' * 9000}" + "\n" * 90_000)
    for source in (pd.DataFrame(rows).assign(close=1.5), text, tmp_path / "p.xlsx"):
        with pytest.raises(LimitError, match=r"sparse|empty|far from"):
            load_market(source)
