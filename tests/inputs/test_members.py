"""Long files of members against a plain reference, and files of changes."""

import datetime as dt
from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from bt_robust import DataError
from bt_robust.inputs import files
from bt_robust.inputs.members import read_members

TICKERS = ["0700", "NA", "1.50", "BRK.B", "ADD"]


@pytest.fixture(params=[0, 1 << 30], ids=["long", "short"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LONG_TEXT", request.param)

    def members(text):
        (path := tmp_path / "members.csv").write_text(text)
        return read_members(path)

    return members


@pytest.mark.parametrize("seed", range(3))
def test_each_layout_gives_the_runs_of_membership(read, seed):
    random, days = np.random.default_rng(seed), pd.bdate_range("2020-01-01", periods=70).date
    flags = pd.DataFrame(random.random((70, 5)) < 0.7, pd.Index(days, name="date"), TICKERS)
    flags["NA"] = True
    ends, expected = [*(day - dt.timedelta(days=1) for day in days[1:]), dt.date.max], []
    for ticker in TICKERS:
        for member, run in groupby(range(70), flags[ticker].tolist().__getitem__):
            if member and (rows := list(run)):
                expected.append((ticker, str(days[rows[0]]), str(ends[rows[-1]])))
    flags = flags.sample(frac=1, random_state=seed)
    lists = {day: list(row.index[row]) for day, row in flags.iterrows()}
    rows = "".join(f"{day:%d.%m.%Y};{ticker}\n" for day in lists for ticker in lists[day])
    for text in (
        flags.astype(int).to_csv(),
        f"A title\n\ndate;ticker\n{rows};\n",
        f"date;ticker\n\n{rows}",
        "date,tickers\n" + "".join(f'{day},"{",".join(lists[day])}"\n' for day in lists),
        "date, tickers\n" + "".join(f'{day}, "{", ".join(lists[day])}"\n' for day in lists),
    ):
        assert read(text) == sorted(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,ticker\n2020-01-01,A\n\nsoon,A\nsoon,B\n", "row 4: 'soon' is not a date"),
        ("date,ticker\n2020-01-01,A\n,B\n", "row 3: the date is missing"),
        ("date,A,B\n2020-01-01,1,0\n2020-01-02,1,2\n", "row 3: '2' is neither true nor false"),
        ("date,ticker\n2020-01-01,A\n2020-01-02,A,B\n", "row 3: it has more cells"),
        ('date,add,remove\n2020-01-01,"A,B",C\n', "it lists changes"),
        ("Date,Added,Removed\n2020-01-01,A,\n", "it lists changes"),
        ("Date,Added Ticker,Deletions\n2020-01-01,A,B\n", "it lists changes"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, words):
    with pytest.raises(DataError, match=words):
        read(text)
