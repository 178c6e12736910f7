import json
import subprocess
import sys

import pytest

import bt_robust
from bt_robust import Bounds, GroupLimit, backtest
from bt_robust.market.writing import write_prices
from tests.support import shared
from tests.support.commands import run, run_json
from tests.support.markets import quiet_market

MARKET = quiet_market(4, 330)
KEYS = {
    "initial_cash",
    "final_value",
    "capital_gain",
    "dividends",
    "fees",
    "rejected_orders",
    "min_cash",
    "sharpe",
    "fills",
}


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_prices(MARKET, tmp_path / "p.csv")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bt_robust", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"cvxpy", "pandas", "backtrader", "numpy"}


def test_every_public_name_imports():
    assert all(getattr(bt_robust, name).__name__ == name for name in bt_robust.__all__)


@pytest.mark.slow
def test_the_banks_from_the_command_line():
    options = "--strategy moving-window --cash 1e9 --lot-size 100 --commission 0.0015"
    found = run_json("backtest", shared("data/idx-banks"), *options.split())
    assert (found["rejected_orders"], found["min_cash"] >= 0) == (0, True)
    assert found["final_value"] - 1e9 == pytest.approx(
        found["capital_gain"] - found["fees"], abs=0.01
    )


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--market idx --sell-commission 0.003 --rebalance 10",
            {
                "cash": 1e9,
                "lot_size": 100,
                "buy_commission": 0.0015,
                "sell_commission": 0.003,
                "sales_tax": 0.001,
                "rebalance": 10,
            },
        ),
        (
            "--lot-size S0001=50,*=10 --allocation exact --fill close",
            {"lot_size": {"S0001": 50, "*": 10}, "allocation": "exact", "fill": "close"},
        ),
        (
            "--strategy bootstrap,radius=0.5 --scheme moving --block-length 4 --budget 1",
            {
                "strategy": "bootstrap",
                "radius": 0.5,
                "scheme": "moving",
                "block_length": 4,
                "budget": 1,
            },
        ),
        (
            "--bound S0000=0.3: --group g=S0001,S0002=:0.2 --turnover 0.1",
            {
                "constraints": [
                    Bounds({"S0000": 0.3}),
                    GroupLimit("g", ["S0001", "S0002"], 0, 0.2),
                ],
                "turnover": 0.1,
            },
        ),
        (
            "--max-holdings 2 --min-weight 0.3 --cash-share 0.1 --band 0.05",
            {"max_holdings": 2, "min_weight": 0.3, "cash_share": 0.1, "band": 0.05},
        ),
        (
            "--ellipsoid 1 --semidefinite --cost-aware --slippage 0.01",
            {"ellipsoid": 1, "semidefinite": True, "cost_aware": True, "slippage": 0.01},
        ),
    ],
)
def test_flags_mean_what_the_python_options_do(flags, options):
    found = run_json("backtest", "p.csv", *flags.split())
    assert set(found) >= KEYS
    assert set(found["fills"][0]) == {"date", "ticker", "shares", "price", "fee"}
    assert (
        found["fills"]
        == backtest(MARKET, **options).to_dict()["fills"]
        != backtest(MARKET).to_dict()["fills"]
    )


def test_an_option_that_does_not_apply_is_reported():
    result = run("backtest", "p.csv", "--strategy", "equal-weight", "--risk-aversion", 5)
    assert "--risk-aversion does not apply to equal-weight" in result.stderr


@pytest.mark.slow
def test_json_stays_clean_when_a_strategy_or_a_library_prints(tmp_path):
    loud = "import os, backtrader as bt\nclass Loud(bt.Strategy):\n    def next(self): "
    (tmp_path / "s.py").write_text(loud + "print('hello'), os.write(1, b'from C')")
    command = "-m bt_robust backtest p.csv --strategy s.py:Loud --json"
    done = subprocess.run([sys.executable, *command.split()], capture_output=True, check=True)
    found = json.loads(done.stdout)
    assert (found["sharpe"], found["warnings"]) == (None, ["nothing was traded"])


@pytest.mark.slow
def test_each_command_answers_in_json_and_for_people(tmp_path):
    commands = {
        "optimize p.csv --holdings S0000=5": ("weights", "Worst-case objective"),
        "compare p.csv --strategy moving-window,window=60,bootstrap --csv out": (
            "verdict",
            "window=60",
        ),
        "sweep p.csv --grid risk-aversion=5,50 --walk-forward --train 40 --workers 1": (
            "runs",
            "Walk-forward",
        ),
        "check demo": ("findings", "AAPL 2000-09-29"),
    }
    for command, (key, words) in commands.items():
        assert run_json(*command.split())[key]
        assert words in run(*command.split()).stdout
    assert (tmp_path / "out" / "sharpe_differences.csv").exists()


@pytest.mark.slow
def test_a_paper_account_has_the_backtest_s_keys_and_figures(tmp_path):
    options = ["--commission", 0.001, "--start", "2020-01-02", "--strategy", "bootstrap"]
    assert set(run_json("paper", "init", "a.db", "p.csv", *options)) >= KEYS
    for command in ("status", "history", "report"):
        run("paper", command, "a.db")
    assert "Orders for the next open" in run("paper", "run", "a.db", "--as-of", "2020-01-02").stdout
    assert "stale" in run("paper", "run", "a.db", status=3).stderr
    run_json("paper", "run", "a.db", "--as-of", "2020-04-06")
    status, expected = run_json("paper", "status", "a.db"), run_json("backtest", "p.csv", *options)
    assert {key: status[key] for key in KEYS} == {key: expected[key] for key in KEYS}
    assert run_json("paper", "history", "a.db")["fills"] == expected["fills"]
    assert run_json("paper", "deposit", "a.db", 500)["cash"] == status["cash"] + 500
    assert "Deposits" in run("paper", "history", "a.db").stdout
    assert (
        "Robust frontier" in (tmp_path / run_json("paper", "report", "a.db")["report"]).read_text()
    )


def test_a_ticker_cannot_steer_the_terminal(tmp_path):
    names = ["[bold]A[/bold]", "B\x1b[2J", "[/nope]", ":smile:"]
    MARKET.close.set_axis(names, axis=1).to_csv(tmp_path / "odd.csv")
    shown = run("backtest", "odd.csv", "--strategy", "equal-weight").output
    assert "\x1b" not in shown
    assert all(name in shown for name in ("[bold]A[/bold]", "B\\x1b[2J", "[/nope]", ":smile:"))


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("backtest absent.csv", "absent.csv does not exist"),
        ("backtest p.csv --strategy best", "must be one of"),
        ("backtest p.csv --strategy absent.py:X", "absent.py cannot be read"),
        ("backtest p.csv --strategy s.py:Nope", "it has Broken"),
        ("backtest p.csv --strategy s.py:Broken", "s.py, line 3"),
        ("backtest p.csv --strategy p.csv:X", "p.csv cannot be loaded"),
        ("backtest p.csv --cash nan", "cash must be"),
        ("backtest p.csv --commission 1.5", "commission must be"),
        ("backtest p.csv --lot-size 1.5", "lot_size must be"),
        ("backtest p.csv --start 01/02/2020", "start must be a date"),
        ("backtest p.csv --end 2001-01-01", "no prices from"),
        ("backtest p.csv --lookback 900", "lower --lookback"),
        ("backtest p.csv --rebalance 0", "rebalance must be"),
        ("backtest p.csv --market nyse", "market must be one of"),
        ("backtest p.csv --bound ZZ=0:1", "names ZZ"),
        ("backtest p.csv --group g=0.5", "--group takes the form"),
        ("backtest p.csv --param speed=1", "no parameter 'speed'"),
        ("backtest p.csv --tickers ZZ", "no prices for ZZ"),
        ("backtest p.csv --report p.csv", "must end in .html"),
        ("optimize p.csv --max-weight 0.3 --max-holdings 2", "MaxHoldings"),
        ("optimize p.csv --holdings ZZ=1", "holdings names ZZ"),
        ("sweep p.csv --grid radius", "--grid takes the form"),
        ("sweep p.csv --grid commission=0,0.1 --walk-forward", "setting of the account"),
        ("replicate p.csv", "45 banks"),
        ("paper init p.csv p.csv", "never overwrites"),
        ("paper status p.csv", "damaged"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(tmp_path, command, names):
    (tmp_path / "s.py").write_text(
        "import backtrader as bt\nclass Broken(bt.Strategy):\n    def next(self): 1 / 0\n"
    )
    result = run(*command.split(), "--json", status=2)
    assert (names in result.stderr, result.stdout) == (True, "")


def test_a_change_of_settings_shows_what_differs_and_an_empty_account_has_no_outlook():
    run("paper", "init", "a.db", "demo", "--strategy", "bootstrap", "--max-weight", 0.4)
    text = run("paper", "set", "a.db", "--param", "max_weight=none", "--max-flat", 5).stdout
    lines = [line.split() for line in text.splitlines()]
    assert ["screen", "Screen(max_flat=20)", "Screen(max_flat=5)"] in lines
    assert ["constraints", "Bounds(lower=0.0,", "upper=0.4)", "none"] in lines
    assert "holds no stock; give --weights" in run("outlook", "a.db", status=2).stderr
