"""Config files, choices, completion, and several markets on the command line."""

import html
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from bt_robust import compare
from bt_robust.cli import app
from bt_robust.cli.help import described
from bt_robust.options import OPTIONS
from tests.support.commands import run, run_json
from tests.support.markets import quiet_market

SHORT = ["demo", "--start", "2012-09-04"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def config(text, encoding="utf-8"):
    Path("c.toml").write_text(text, encoding=encoding)
    return "--config", "c.toml"


FULL = """
prices = "demo"
start = 2012-09-04
tickers = ["AAPL", "IBM", "MSFT"]
risk-aversion = 20
commission = 0.002
lookback = 100
cost_aware = true
lot_size = { IBM = 10, "*" = 1 }
param = { min_traded = 0.5 }
bound = ["IBM=0:0.5"]

[backtest]
strategy = "bootstrap"
commission = 0.001

[sweep]
grid = { radius = [0.5, 1] }
"""
FLAGS = """--tickers AAPL,IBM,MSFT --risk-aversion 20 --lookback 100 --cost-aware --commission 0.001
    --lot-size IBM=10,*=1 --param min_traded=0.5 --bound IBM=0:0.5 --strategy bootstrap"""


@pytest.mark.slow
def test_a_file_does_what_its_flags_do_and_flags_override_it():
    file = config(FULL, "utf-8-sig")
    assert run_json("backtest", *file) == run_json("backtest", *SHORT, *FLAGS.split())
    more = ["--cost-blind", "--risk-aversion", 3]
    assert run_json("backtest", *more, *file) == run_json("backtest", *SHORT, *FLAGS.split(), *more)
    assert [row["radius"] for row in run_json("sweep", *file, "--workers", 1)["runs"]] == [0.5, 1]


def test_a_report_has_the_command_that_reproduces_it_without_the_file():
    first = run_json("backtest", *config(FULL), "--seed", 3, "--report", "a report.html")
    command = re.search("<pre>(bt-robust .*)</pre>", Path("a report.html").read_text("utf-8"))[1]
    Path("c.toml").unlink()
    assert run_json(*shlex.split(html.unescape(command))[1:]) == first


@pytest.mark.slow
def test_one_file_serves_an_account_s_commands():
    file = config(
        'account = "a.db"\ncash = 5000\n[paper.init]\nprices = "demo"\nstrategy = "risk-parity"\n'
        "[paper.run]\nas_of = 2012-06-01\ndry_run = true\n"
    )
    assert run_json("paper", "init", *file)["cash"] == 5000
    assert "run does not use cash of c.toml" in run("paper", "run", *file).stderr
    assert run_json("paper", "status", *file)["days"] == []
    run("paper", "run", *file, "--no-dry-run")
    assert run_json("paper", "status", *file)["end"] == "2012-06-01"
    changes = run_json("paper", "set", *file, "--max-loss", 0.05)["changes"]
    assert [change["setting"] for change in changes] == ["max_loss"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("comission = 1", "no option comission; did you mean commission"),
        ("[backtest]\ngrid = 'a=1'", "[backtest]: there is no option grid"),
        ("[backtets]\ncash = 1", "did you mean backtest"),
        ("[paper.ini]\ncash = 1", "did you mean init"),
        ("no-baselines = true", "write baselines = false"),
        ("max-loss = 0.1\nmax_loss = 0.2", "are one option"),
        ("config = 'other.toml'", "no option config"),
        ("strategy = bootstrap", "no valid TOML"),
        ("cost_aware = 'no'", "takes true or false"),
        ("max_holdings = 2.5", "--max-holdings"),
        ("cash = true", "--cash"),
    ],
)
def test_a_bad_file_is_named(text, words):
    assert words in run("backtest", *SHORT, *config(text), status=2).stderr


def test_a_missing_or_foreign_file_is_named():
    assert "cannot be read" in run("check", "demo", "--config", "none.toml", status=2).stderr
    assert "UTF-8" in run("check", "demo", *config("cash = 1", "utf-16"), status=2).stderr


@pytest.mark.slow
def test_the_default_strategy_is_owned_up_to_in_one_line():
    for command in (["backtest"], ["optimize"], ["compare"], ["paper", "init", "a.db"]):
        assert run(*command, *SHORT).stderr.count("the default is the study's model") == 1
    for named in (["--strategy", "moving-window"], config('strategy = "moving-window"')):
        assert "default" not in run("backtest", *SHORT, *named).stderr
    assert "default" not in run("paper", "set", "a.db", "--commission", 0.01).stderr


CHOICES = {name: row.choices for name, row in OPTIONS.items() if row.choices}


@pytest.mark.parametrize("name", sorted(CHOICES.keys() - {"decimal"}))
def test_the_choices_listed_are_those_that_an_error_names(name):
    command = {
        "score": ["sweep", *SHORT, "--grid", "radius=1", "--walk-forward"],
        "broker": ["paper", "init", "a.db", *SHORT],
        "missing_forecasts": ["backtest", *SHORT, "--forecasts", "f.csv"],
    }.get(name, ["backtest", *SHORT, "--strategy", "bootstrap"])
    Path("f.csv").write_text("ticker,forecast\nIBM,0.1\n")
    error = run(*command, f"--{name.replace('_', '-')}", "nope", status=2).stderr
    named = re.search("must be (?:one of )?(.*?), (not|or a number|a Backtrader)", error)[1]
    assert named.split(", ") == CHOICES[name].split()
    found = typer.main.get_command(app)
    for word in command[: 1 + (name == "broker")]:
        found = found.commands[word]
    assert f"Choices: {named}." in described(next(p for p in found.params if p.name == name))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("com", ["compare"]),
        ("compare demo --strategy r", ["recommended", "robust-momentum", "risk-parity", "robust"]),
        ("paper init --config none.toml --broker m", ["manual"]),
        ("backtest --max-l", ["--max-loss"]),
    ],
)
def test_the_shell_completes_commands_flags_and_choices(typed, offered):
    words = {"COMP_WORDS": f"bt-robust {typed}", "COMP_CWORD": str(len(typed.split()))}
    env = os.environ | words | {"_BT_ROBUST_COMPLETE": "complete_bash"}
    done = subprocess.run(
        [sys.executable, "-m", "bt_robust"], env=env, capture_output=True, text=True
    )
    assert done.stdout.split() == offered


@pytest.mark.slow
def test_several_markets_with_options_of_their_own_resume():
    a, b = quiet_market(4, 120, 0), quiet_market(5, 150, 1)
    a.close.to_csv("a,b=c.csv")
    b.close.to_csv("b.csv", sep=";", decimal=",")
    two, index = ",".join(b.tickers[:3]), b.tickers[-1]
    own = f"b.csv,tickers={two},decimal=,,lookback=3m,commission=0.01,benchmark={index},name=other"
    words = ["compare", "a,b=c.csv", own, "--strategy", "recommended", "--lookback", 30, "--twins"]
    terms = {"lookback": "3m", "commission": 0.01, "benchmark": index}
    markets = {"a,b=c": a, "other": (b.select([*b.tickers[:3], index]), terms)}
    expected = compare(markets, ["recommended"], lookback=30, twins=True, workers=1)
    assert run_json(*words)["verdict"] == expected.verdict
    again = run(*words)
    assert "Reused 10 finished runs" in again.stderr
    assert "First places in 2 markets" in again.stdout
    assert "no option lookbak" in run("compare", "demo", "b.csv,lookbak=1y", status=2).stderr
    assert "Error: b: " in run("compare", "demo", "b.csv", status=2).stderr


@pytest.mark.slow
def test_draws_take_the_seed_whatever_the_strategies():
    words = ["compare", *SHORT, "--strategy", "equal-weight", "--no-baselines", "--draws", 2]
    first, second = (run_json(*words, "--seed", seed)["markets"] for seed in (1, 2))
    assert list(first) == ["draw 1", "draw 2"]
    assert first != second
    assert "does not apply" not in run(*words, "--seed", 1).stderr
