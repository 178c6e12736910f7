"""One rule for the spellings of a ticker, in every file and flag."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import SettingError
from bt_robust.tickers import matched, matched_keys
from tests.support.commands import run, run_json


@pytest.mark.parametrize("name", ["BRK-B", "BRK.B", "brk/b", "BRK B", " Brk_b", "BRKB"])
def test_spellings_of_a_share_class(name):
    assert matched([name], ["BRK-A", "BRK-B", "BRK"]) == ["BRK-B"]
    assert matched(["BRK.B"], ["A", name]) == [name]


def test_the_closest_spelling_wins_and_a_tie_matches_nothing():
    assert matched(["abc", "ABC", "Abc"], ["ABC", "abc"]) == ["abc", "ABC", "Abc"]
    assert matched(["heia", "HEI.A"], ["HEI-A", "HEIA"]) == ["HEIA", "HEI-A"]
    assert matched(["bf.b", "BF/B"], ["BF-B", "BF.B"]) == ["BF.B", "BF/B"]


def test_other_stocks_are_not_confused():
    names = ["BPL", "BP", "BRK", "TB", "1-5"]
    assert matched(names, ["BP.L", "BRK-B", "T-B", "1.5"]) == names


def test_two_keys_for_one_stock_are_refused():
    with pytest.raises(SettingError, match=r"BF\.B and bf-b are both BF-B"):
        matched_keys({"BF.B": 1, "bf-b": 2}, ["BF-B"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    days = pd.bdate_range("2024-01-01", periods=40, name="date")
    steps = np.random.default_rng(1).normal(0, 0.01, (40, 3)).cumsum(axis=0)
    pd.DataFrame(80 * np.exp(steps), days, ["AA", "BF-B", "CC"]).to_csv(tmp_path / "p.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("backtest --tickers=aa,{}", ""),
        ("backtest --tradable=aa,{}", ""),
        ("backtest --benchmark={} --tickers=AA,CC", ""),
        ("backtest --lot-size={}=50,*=1", ""),
        ("optimize --holdings={}=10 --cash=1000", ""),
        ("backtest --universe=f.csv", "ticker\nAA\n{}"),
        ("backtest --groups=f.csv --group-limit=0.2", "ticker,sector\n{},Drinks"),
        ("backtest --actions=f.csv", "date,ticker,action,value\n2024-02-20,{},dividend,0.5"),
        ("backtest --benchmark-weights=f.csv --active-weight=0.05", "ticker,weight\nAA,.1\n{},.9"),
        ("backtest --forecasts=f.csv", "ticker,forecast\nAA,0.05\nCC,0.05\n{},0.4"),
    ],
)
def test_another_spelling_changes_no_result(folder, flags, text):
    def result(ticker):
        (folder / "f.csv").write_text(text.format(ticker))
        command, *rest = flags.format(ticker).split()
        found = run_json(command, "p.csv", "--strategy=mean-variance", "--lookback=20", *rest)
        return {key: value for key, value in found.items() if ticker not in str(value)} | {
            key: found[key] for key in ("fills", "days", "holdings") if key in found
        }

    ours, theirs = result("BF-B"), result("bf.b")
    assert ours == {key: theirs.get(key) for key in ours}


def test_a_paper_account_takes_other_spellings(folder):
    run(
        "paper",
        "init",
        "a.db",
        "p.csv",
        "--strategy=equal-weight",
        "--lookback=0",
        "--tickers=bf/b,cc",
    )
    run("paper", "run", "a.db", "--as-of=2024-02-01")
    run("paper", "set", "a.db", "--tickers=BF.B,aa")
    for day in ("2024-02-02", "2024-02-23"):
        run("paper", "run", "a.db", f"--as-of={day}")
    assert "BF-B" in (held := run_json("paper", "status", "a.db")["holdings"])
    assert "CC" not in held
