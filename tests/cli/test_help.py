import re
import shlex

import pytest
import typer

from bt_robust.cli import app
from bt_robust.cli.guide import EXAMPLES
from tests.support.commands import run

_TOP = typer.main.get_command(app).commands
COMMANDS = {name: each for name, each in _TOP.items() if name != "paper"}
COMMANDS |= {f"paper {name}": each for name, each in _TOP["paper"].commands.items()}


def entries(text):
    """Each option's text, by its first flag."""
    found = re.findall(r"^  (--[\w-]+)(.*(?:\n {8}.*)*)", text, re.M)
    return {flag: " ".join(words.split()) for flag, words in found}


@pytest.mark.parametrize(
    "name", [n if n == "backtest" else pytest.param(n, marks=pytest.mark.slow) for n in COMMANDS]
)
def test_help_is_short_and_help_all_gives_every_option_with_its_default(name):
    short, whole = (run(*name.split(), flag).stdout for flag in ("--help", "--help-all"))
    assert f"  bt-robust {name}" in short
    assert 0 < len(entries(short)) <= 22
    assert ("--help-all" in short) == (len(entries(short)) < len(entries(whole)))
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    assert set(entries(whole)) == {each.opts[0] for each in options}
    for flag, text in entries(whole).items():
        assert re.search("[Dd]efault|Required", text), flag


def test_a_line_has_the_unit_and_the_default():
    found = entries(run("study", "--help").stdout)
    assert re.fullmatch(r"AMOUNT .* Default: 1,000,000\.", found["--cash"])
    assert found["--risk-aversion"].endswith("Default: 5,50,100.")


@pytest.mark.parametrize(
    ("words", "nearest"),
    [
        ("--lookbak 5", "--lookback"),
        ("--strategy bootstap", "did you mean bootstrap?"),
        ("--allocation gredy", "did you mean greedy?"),
        ("--strategy bootstrap,raduis=1", "did you mean radius?"),
    ],
)
def test_a_mistyped_name_gets_the_nearest(words, nearest):
    assert nearest in run("backtest", "demo", *words.split(), status=2).stderr


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "statement.csv").write_text("date,ticker,shares,price\n2013-01-03,MSFT,10,27.4\n")
    for name, examples in EXAMPLES.items():
        for example in examples if name not in ("demo", "fetch", "replicate") else ():
            shorter = ["--start", "2011-07-01"] if name in ("backtest", "compare", "sweep") else []
            assert run(*shlex.split(example), *shorter).output


def test_the_lists_of_commands_are_plain():
    for words, command in (([], "study"), (["paper"], "withdraw")):
        text = run(*words, "--help").stdout
        assert re.search(f"^  {command} +[A-Z]", text, re.M)
        assert run(*words, status=2).stdout == text
        assert (text.isascii(), "<bool>" in text) == (True, False)
