"""Every example, ready-made strategy and documented command that needs no network."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer

from bt_robust import load_market
from bt_robust.cli import app
from bt_robust.market.load import DEMO_PRICES
from tests.support import ROOT
from tests.support.commands import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_SERVER = ("yahoo:", "fetch", "--scheduler", "alpaca")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """A user's folder, in which prices/ has three years of the demo's prices."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices").mkdir()
    table = pd.read_csv(DEMO_PRICES).query("Date >= '2010'")
    for ticker, rows in table.groupby("Ticker"):
        rows.drop(columns="Ticker").to_csv(f"prices/{ticker}.csv", index=False)


def blocks(page):
    """A page's code, but for the investors' recipes, which have tests of their own."""
    text = re.sub(r"## Save every.*(?=## Test a model)", "", page.read_text("utf-8"), flags=re.S)
    return re.findall(r"^```(\w*)\n(.*?)^```$", text, re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if {"sh", "python"} & dict(blocks(p)).keys()],
    ids=lambda page: page.name,
)
def test_the_manual_s_commands_and_code_run(page, capsys):
    printed = []
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(?:py|toml|csv))\n", text):
            Path(named[1]).write_text(text)
        elif language == "python":
            exec(text, {"__name__": __name__})
            printed.append(capsys.readouterr().out)
        elif language == "sh":
            offline = [
                line for line in text.splitlines() if not any(w in line for w in NEEDS_A_SERVER)
            ]
            printed += [run(*shlex.split(line)[1:]).output for line in offline]
    assert printed
    assert all(printed)


def test_the_manual_s_actions_file_is_read():
    Path("actions.csv").write_text(dict(blocks(ROOT / "docs" / "prices.md"))["csv"])
    close = pd.DataFrame(
        1000.0, pd.bdate_range("2023-01-02", "2024-07-01"), ["ABCD", "BBCA", "BMRI", "WXYZ"]
    )
    market = load_market(close, actions="actions.csv", price_basis="as-traded")
    assert market.actions["value"].tolist() == [170, 2, 1.08, 50]


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    prose = re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_and_flags_in_the_manual_exist():
    top = typer.main.get_command(app).commands
    commands = [*top.values(), *top["paper"].commands.values()]
    known = {flag for each in commands for p in each.params for flag in p.opts + p.secondary_opts}
    known |= {"--help", "--help-all", "--install-completion", "--no-"}
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name} links to {link}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {link}#{anchor}"
        for flag in re.findall(r"[` ](--[a-z][a-z-]+)", text):
            assert flag in known, f"{page.name} names {flag}"


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize(
    "file", sorted((ROOT / "strategies").glob("*.py")), ids=lambda path: path.name
)
def test_ready_made_strategies_run_as_their_files_say(file):
    commands = re.findall(r"^bt-robust (.*)", file.read_text(encoding="utf-8"), re.M)
    assert commands
    for command in commands:
        words = [
            str(ROOT / word) if word.startswith("strategies/") else word for word in command.split()
        ]
        assert "Capital gain" in run(*words, "--start", "2011-01-03").stdout
