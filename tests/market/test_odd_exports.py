"""Unix times from before 1973, and rows that are longer than their header."""

import pandas as pd
import pytest

from bt_robust import DataError, load_market
from tests.support.bars import days_of, saved

HEADER = "Date;Open;High;Low;Last;Close;Number of Shares;Number of Trades;Turnover\n"


@pytest.mark.parametrize("unit", [1, 1000, 10**9])
@pytest.mark.parametrize(
    "days",
    [
        ["1962-01-02", "1969-12-31", "1970-01-01", "1970-01-02", "1970-08-24", "2020-03-02"],
        ["1957-03-04", "1957-03-05", "1957-03-06"],
        ["1971-02-05", "1972-06-01", "1985-01-02"],
    ],
)
def test_early_unix_times(tmp_path, days, unit):
    times = [int(pd.Timestamp(day, tz="UTC").timestamp()) * unit for day in days]
    path = saved(tmp_path, "time,close\n" + "".join(f"{time},10.5\n" for time in times))
    assert days_of(load_market(path)) == days
    assert days_of(load_market(pd.read_csv(path))) == days


@pytest.mark.parametrize("stray", [0, 251])
def test_a_small_number_among_unix_times_is_no_date(tmp_path, stray):
    with pytest.raises(DataError, match="is not a date"):
        load_market(saved(tmp_path, f"time,close\n1704205800,5\n{stray},5\n1704292200,5\n"))


@pytest.mark.parametrize("separator", [";", ",", "\t"])
@pytest.mark.parametrize("extra", ["", ";20.21", ";20.21;EUR"])
def test_cells_without_a_name_after_a_whole_bar_are_ignored(tmp_path, separator, extra):
    rows = f"17/05/2023;20.1;20.4;19.9;20.3;20.2;1500;12;30315{extra}\n"
    rows += f"16/05/2023;20.0;20.2;19.8;20.0;20.1;2500;17;50120{extra}\n"
    market = load_market(saved(tmp_path, (HEADER + rows).replace(";", separator)))
    assert market.close["ALFA"].tolist() == [20.1, 20.2]
    assert market.volume["ALFA"].tolist() == [2500, 1500]


@pytest.mark.parametrize(
    "row",
    ["20.1,20.4,19.9,20.2,1,500", "7,20.1,20.4,19.9,20.2,1500", "20.1,20.4,19.9,20.2,18.75,1500"],
    ids=["split number", "extra first", "extra between"],
)
def test_an_extra_cell_that_may_have_moved_the_others_is_refused(tmp_path, row):
    text = f"Date,Open,High,Low,Close,Volume\n2023-05-16,{row}\n2023-05-17,{row}\n"
    with pytest.raises(DataError, match="7 cells"):
        load_market(saved(tmp_path, text))


def test_shares_outstanding_are_no_volume(tmp_path):
    market = load_market(saved(tmp_path, "Date,Close,Number of Shares\n2023-05-16,20,9000000\n"))
    assert market.volume.isna().all(axis=None)
