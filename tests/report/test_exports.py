import datetime as dt
import re
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest

from bt_robust import (
    MovingWindow,
    PaperAccount,
    SettingError,
    backtest,
    compare,
    decide,
    frontier,
    load_market,
    outlook,
    replicate,
    study,
    sweep,
    write_csv,
    write_report,
)
from bt_robust.report.latex import escaped
from tests.support.commands import run
from tests.support.markets import quiet_market

ODD = ["A&B_1", "=SUM(A1)", "0005", "#N/A", r"[\input{x}]$^~%", "(株)é--Ж"]
MARKET = load_market(quiet_market(6, 290).close.set_axis(ODD, axis=1))
OPTIONS = {"lookback": 100, "max_weight": 0.18}


def account(folder):
    MARKET.close.to_csv(folder / "p.csv")
    made = PaperAccount.create(
        folder / "a.db", folder / "p.csv", start=MARKET.dates[250], **OPTIONS
    )
    made.run(MARKET.dates[-1])
    return made


RESULTS = {
    "study": lambda _: study(MARKET, horizon=30, repeat=3, resamples=50, ball=1, **OPTIONS),
    "decision": lambda _: decide(MARKET, calibrate=False, **OPTIONS),
    "backtest": lambda _: backtest(MARKET, **OPTIONS),
    "compare": lambda _: compare(MARKET, {ODD[0]: "moving-window"}, **OPTIONS),
    "pooled": lambda _: compare(dict.fromkeys(ODD[:2], MARKET), ["moving-window"], **OPTIONS),
    "sweep": lambda _: sweep(MARKET, "moving-window", {"radius": [0.5, 1]}, workers=1, **OPTIONS),
    "outlook": lambda _: outlook(MARKET, holdings={ODD[0]: 10}, years=1, paths=200),
    "account": account,
}


def sheets(path):
    return {sheet.title: list(sheet.rows) for sheet in openpyxl.load_workbook(path)}


def test_a_workbook_has_numbers_dates_and_text(tmp_path):
    result = backtest(MARKET, **OPTIONS)
    book = sheets(write_report(result, tmp_path / "r.xlsx", "=a command"))
    assert [cell.value for cell in book["weights"][0][1:7]] == sorted(ODD)
    fills = book["fills"][1:]
    assert [row[0].value for row in fills] == [
        dt.datetime.combine(fill.date, dt.time()) for fill in result.ledger.fills
    ]
    assert {(row[1].value, row[1].data_type) for row in fills} == {(name, "s") for name in ODD}
    assert [row[2].value for row in fills] == result.fills["shares"].tolist()
    assert [row[1].value for row in book["returns"][1:]] == pytest.approx(result.returns.tolist())
    assert "Made by: =a command" in [row[0].value for row in book["about"]]


def test_the_frontier_is_among_the_tables(tmp_path):
    plan = decide(MARKET, lookback=100, calibrate=False)
    expected = frontier(MARKET.returns.tail(100), MovingWindow(), risk_aversions=[5])
    write_csv(plan, tmp_path)
    book = pd.read_excel(write_report(plan, tmp_path / "r.xlsx"), "frontier")
    for table in (book, pd.read_csv(tmp_path / "frontier.csv")):
        (row,) = table.query("portfolio == 'robust' and risk_aversion == 5").to_dict("records")
        for name in ("worst_return", "volatility", "A&B_1"):
            assert row[name] == pytest.approx(expected[name].item())
    assert "frontier" not in {path.stem for path in write_csv(plan, tmp_path, model=False)}


def test_a_strategy_without_a_set_has_no_robust_frontier(tmp_path):
    plan = decide(MARKET, "mean-variance", lookback=100, calibrate=False)
    write_csv(plan, tmp_path)
    assert set(pd.read_csv(tmp_path / "frontier.csv")["portfolio"]) == {"mean-variance"}
    page = write_report(plan, tmp_path / "r.html").read_text(encoding="utf-8")
    assert ("Efficient frontier" in page, "Uncertainty set" in page) == (True, False)


def test_latex_escapes():
    assert escaped(r"A&B_1 5% {x}\ --") == r"A\&B\_1 5\% \{x\}\textbackslash{} -{}-"


def compiled(path):
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_gives_a_workbook_and_latex_that_compiles(tmp_path, kind):
    result = RESULTS[kind](tmp_path)
    book = sheets(write_report(result, tmp_path / "r.xlsx"))
    kinds = {cell.data_type for rows in book.values() for row in rows for cell in row}
    assert {"n", "s"} <= kinds
    assert not kinds & {"f", "e"}  # formulas and errors
    assert ("frontier" in book) == (kind not in ("study", "pooled", "outlook"))
    text = write_report(result, tmp_path / "r.tex").read_text(encoding="utf-8")
    assert r"\begin{tabular}" in text
    assert r"A\&B\_1" in text
    assert not re.search(r"Float too large|Overfull \\hbox \(\d{3}", compiled(tmp_path / "r.tex"))


@pytest.mark.slow
def test_latex_goes_into_a_thesis(tmp_path, banks):
    write_report(replicate(banks), tmp_path / "r.tex")
    (tmp_path / "thesis.tex").write_text(
        r"\documentclass{report}\usepackage{booktabs}\begin{document}"
        r"\input{r}\input{r}\typeout{the thesis goes on}\end{document}"
    )
    assert "the thesis goes on" in compiled(tmp_path / "thesis.tex")


@pytest.mark.parametrize("name", ["r.pdf", "r.csv", "r.docx"])
def test_another_ending_is_refused_before_the_work(tmp_path, name):
    said = run("backtest", "no-such-prices.csv", "--report", tmp_path / name, status=2).stderr
    assert "must end in .html, .xlsx or .tex" in said
    assert not list(tmp_path.iterdir())


def test_a_report_replaces_a_report_but_no_prices_or_thesis(tmp_path):
    plan = decide(MARKET, "equal-weight", lookback=100, calibrate=False)
    MARKET.close.iloc[:3, :1].to_excel(tmp_path / "own.xlsx")
    (tmp_path / "own.tex").write_text("My thesis")
    for ending in ("xlsx", "tex"):
        own = tmp_path / f"own.{ending}"
        before = own.read_bytes()
        with pytest.raises(SettingError, match="no earlier report"):
            write_report(plan, own)
        assert own.read_bytes() == before
        first = write_report(plan, tmp_path / f"r.{ending}", "first").read_bytes()
        assert write_report(plan, tmp_path / f"r.{ending}", "second").read_bytes() != first
