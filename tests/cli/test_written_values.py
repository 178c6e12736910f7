"""Percentages, thousands separators, mappings and colons, wherever a value is typed."""

from pathlib import Path

import pytest

from bt_robust import SettingError, parsing
from tests.support.commands import run, run_json

SHORT = ["demo", "--start", "2013-01-02"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize(
    ("name", "text", "number"),
    [
        ("max_loss", "3%", 0.03),
        ("commission", "0.07 %", 0.0007),
        ("cash_rate", "-.5%", -0.005),
        ("cash", "25,000,000", 25_000_000),
        ("deposit", "-1,250.50", -1250.5),
        ("resamples", "10,000", 10_000),
        ("cash", "3%", None),
        ("cash", "25,00", None),
        ("cash", "25.000.000", None),
        ("commission", "0,001", None),
        ("leverage", "1,250", None),
        ("risk_aversion", "50,100,200", None),
    ],
)
def test_text_is_a_number_only_where_it_can_mean_nothing_else(name, text, number):
    assert parsing.value(text, name) == (text if number is None else number)


def test_mappings_take_both():
    assert parsing.weights("VTI=60%, AGG=40%") == {"VTI": 0.6, "AGG": 0.4}
    held = parsing.holdings("BBCA=1,500,700.HK=2,000@4,100.5,388=100")
    assert held == {"BBCA": 1500, "700.HK": (2000, 4100.5), "388": 100}
    for text in ("VTI=0,6,AGG=0,4", "VTI=60%,VTI=40%"):
        with pytest.raises(SettingError, match="--weights"):
            parsing.weights(text, "--weights")


def test_a_parameter_after_a_strategy_may_hold_colons_and_commas():
    Path("a=b.py").write_text("")
    text = (
        r"bootstrap,risk_model=factors:2,universe=C:\\in\\m.csv,benchmark-weights=ibm=60%,GC=F=40%,"
        "resamples=2,000,max_loss=3%,a=b.py:Mine,size=1:2,D:/own.py:Mine"
    )
    own = {"risk_model": "factors:2", "universe": r"C:\\in\\m.csv", "resamples": 2000}
    own |= {"benchmark_weights": {"ibm": 0.6, "GC=F": 0.4}, "max_loss": 0.03}
    assert parsing.strategies([text]) == [
        ("bootstrap", own),
        ("a=b.py:Mine", {"size": "1:2"}),
        ("D:/own.py:Mine", {}),
    ]


def test_flags_files_and_parameters_give_the_run_of_plain_numbers():
    plain = "--cash 25000000 --commission 0.0015 --cash-rate 0.04 --max-loss 0.03 --bound IBM=0:0.2"
    expected = run_json("backtest", *SHORT, *plain.split())
    flags = [
        "--cash",
        "25,000,000",
        "--commission",
        "0.15%",
        "--cash-rate",
        "4%",
        "--bound",
        "IBM=0:20%",
    ]
    assert run_json("backtest", *SHORT, *flags, "--max-loss", "3%") == expected
    after = run_json("backtest", *SHORT, *flags, "--strategy", "moving-window,max_loss=3%")
    assert after["fills"] == expected["fills"]
    Path("c.toml").write_text(
        'cash = "25,000,000"\ncommission = "0.15%"\ncash_rate = "4%"\nmax_loss = "3%"\n'
        'bound = ["IBM=0:20%"]'
    )
    assert run_json("backtest", *SHORT, "--config", "c.toml") == expected


def test_a_sweep_takes_percentages_and_grouped_numbers_that_a_file_keeps_apart():
    Path("c.toml").write_text('grid = { cash = ["2,500", "25,000"], commission = ["0.1%"] }')
    runs = run_json("sweep", *SHORT, "--config", "c.toml", "--workers", 1)["runs"]
    assert [(row["initial_cash"], row["commission"]) for row in runs] == [
        (2500, 0.001),
        (25_000, 0.001),
    ]
    assert parsing.axis("risk_aversion", "50,100,200") == [50, 100, 200]


def test_a_paper_account_takes_them():
    run("paper", "init", "a.db", "demo", "--cash", "25,000,000")
    assert run_json("paper", "deposit", "a.db", "1,500")["cash"] == 25_001_500
    changes = run_json("paper", "set", "a.db", "--max-loss", "3%", "--deposit", "1,000,000")
    assert {row["new"] for row in changes["changes"]} == {0.03, 1_000_000}


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("backtest demo --deposit 3%", "--deposit"),
        ("backtest demo --commission 0,001", "--commission"),
        ("backtest demo --risk-aversion 50,100,200", "--risk-aversion"),
        ("backtest demo --config list.toml", "deposit takes one number"),
        ("sweep demo --grid cash=25,000,000", "--grid cash"),
        ("sweep demo --grid deposit=1%,2%", "deposit"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(words, named):
    Path("list.toml").write_text("deposit = [100, 200]")
    assert named in run(*words.split(), status=2).stderr
