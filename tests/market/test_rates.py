"""Interest rates as they are published and saved."""

import pandas as pd
import pytest

from bt_robust import DataError
from bt_robust.inputs.rates import read_rates
from tests.support import shared

DATES = pd.to_datetime(["2020-01-15", "2020-02-14"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("date,rate\n2020-01-15,0.015\n2020-02-14,0.02\n", [0.015, 0.02]),
        ("date,rate\n2020-02-14,2\n2020-01-15,0.1\n", [0.001, 0.02]),
        ("2020-01-15,1.5\n2020-02-14,2\n", [0.015, 0.02]),
        ("date,percent_a_year\n2020-01-15,0.1\n2020-02-14,0.2\n", [0.001, 0.002]),
        ("date,rate\n2020-01-15,0.1%\n2020-02-14,-0.5%\n", [0.001, -0.005]),
        ("date,fraction\n2020-01-15,0.45\n2020-02-14,0.5\n", [0.45, 0.5]),
        ("DATE,DTB3\n2020-01-15,0.05\n2020-01-20,.\n2020-02-14,0.02\n", [0.0005, 0.0002]),
        ("observation_date,ECBDFR\n2020-01-15,-0.5\n2020-01-20,\n2020-02-14,0\n", [-0.005, 0]),
        ("Datum;Zins (%)\n15.01.2020;0,25\n14.02.2020;0,75\n", [0.0025, 0.0075]),
        (
            "Date,Open,High,Low,Close,Volume\n2020-01-15,1,2,1,1.5,0\n2020-02-14,1,2,1,2,0\n",
            [0.015, 0.02],
        ),
    ],
)
def test_files_of_rates(tmp_path, content, expected):
    (path := tmp_path / "rates.csv").write_text(content)
    rates = read_rates(path)
    assert list(rates.index) == list(DATES)
    assert rates.tolist() == pytest.approx(expected)


def test_a_series_is_in_fractions_whatever_its_name_unless_it_cannot_be():
    percent = pd.Series([0.5, 4.0], DATES, name="percent_a_year")
    for given in (percent, percent / 100, (percent / 100).to_frame(), percent.reset_index()):
        assert read_rates(given).tolist() == pytest.approx([0.005, 0.04])


def test_the_shared_file():
    rates = read_rates(shared("data/markets/us-cash-rate.csv"))
    assert [rates["1962-01-01"], rates["2023-09-01"]] == pytest.approx([0.0277, 0.0533])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("date,rate\n2020-01-15,0.5\n2020-02-14,0.75\n", "0.75% or 75% a year"),
        ("date,1m,3m\n2020-01-15,1,2\n2020-02-14,1,2\n", "one column of yearly rates"),
        ("date,rate\n2020-01-15,1\n2020-01-15,2\n", "two rates for 2020-01-15"),
        ("date,rate\n2020-01-15,1\n2020-02-14,3250.5\n", "no yearly rate"),
        ("date,rate\n2020-01-15,1\n2020-02-14,2x\n", "row 3"),
        ("date,rate\n2020-01-15,\n", "no rates"),
    ],
)
def test_unclear_rates_are_refused(tmp_path, content, words):
    (path := tmp_path / "rates.csv").write_text(content)
    with pytest.raises(DataError, match=words):
        read_rates(path)
