"""``write_report``: a result as a web page, a workbook or LaTeX tables."""

import os
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from bt_robust.errors import SettingError
from bt_robust.report import closing, contents, latex, workbook
from bt_robust.report.account import Standing
from bt_robust.report.page import as_page
from bt_robust.report.tables import tables_of
from bt_robust.research import Comparison, Outlook, PooledComparison, Replication, Study, Sweep
from bt_robust.simulation import BacktestResult, Decision
from bt_robust.storage import write_whole


@runtime_checkable
class Account(Protocol):
    """A :class:`PaperAccount`, which this package does not import."""

    def result(self) -> BacktestResult: ...

    def status(self) -> dict[str, Any]: ...


Research = BacktestResult | Comparison | PooledComparison | Sweep | Outlook | Study | Replication
Reportable = Research | Decision | Account | Standing


def write_report(
    result: Reportable, path: str | os.PathLike[str], command: str | None = None, model: bool = True
) -> Path:
    """Write a result's report, and give its path.

    Args:
        result: That of a backtest, a comparison, a sweep, a decision, an outlook, a study or the
            replication, or a :class:`PaperAccount`.
        path: Its ending chooses the format: .html for a page that needs no network, .xlsx for a
            workbook of the figures, or .tex for the page's tables in LaTeX. A page replaces any
            HTML file, and the others replace only an earlier report.
        command: It is shown as the way to reproduce the result.
        model: False leaves out the uncertainty set and the frontier, which run the strategy's
            code once more.

    Example:
        >>> from bt_robust import backtest, write_report
        >>> result = backtest("demo", "equal-weight", start="2012-01-03")
        >>> write_report(result, "equal.html").name, write_report(result, "equal.xlsx").name
        ('equal.html', 'equal.xlsx')
    """
    check_report_path(path := Path(path))
    if isinstance(result, Account) and not isinstance(result, Standing):
        result = Standing(result.result(), result.status())
    head, ending = contents.head_of(result), path.suffix.lower()
    record = result.result if isinstance(result, Standing) else result
    if ending == ".xlsx":
        about = [*head.lines, *closing.as_lines(record, command)]
        write_whole(path, workbook.as_workbook(about, tables_of(result, model)))
    elif ending == ".tex":
        notes = [*head.lines[1:], *closing.warning_lines(record)]
        write_whole(
            path, latex.as_latex(head.title, notes, contents.body_of(result, model), command)
        )
    else:
        body = contents.body_of(result, model) + closing.sections(record, command)
        write_whole(path, as_page(head, body))
    return path


def check_report_path(path: Path) -> None:
    """Require a known ending. A report may replace an earlier one, but never prices or a thesis."""
    ending = path.suffix.lower()
    if ending not in ("", ".html", ".htm", ".xlsx", ".tex"):
        others = {".csv": "; --csv FOLDER writes CSV files", ".json": "; --json prints JSON"}
        others[".pdf"] = "; for a PDF, print the page from a browser"
        raise SettingError(
            f"the report {path} must end in .html, .xlsx or .tex{others.get(ending, '')}"
        )
    if path.exists() and not (path.is_file() and _is_report(path, ending)):
        raise SettingError(f"{path} exists and is no earlier report; give the report another name")


def _is_report(path: Path, ending: str) -> bool:
    try:
        if ending in (".html", ".htm") or not path.stat().st_size:
            return True
        if ending == ".xlsx":
            return workbook.is_ours(path)
        start = (latex.MARK if ending == ".tex" else "<!doctype html>").encode()
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError as error:
        raise SettingError(f"{path} cannot be replaced: {error.strerror}") from None
