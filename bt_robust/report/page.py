"""``write_report``: one HTML file that needs no network."""

import os
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from bt_robust.errors import SettingError
from bt_robust.market.findings import unsound
from bt_robust.report import account, closing, decision, outlook, sections
from bt_robust.report.account import Standing
from bt_robust.report.blocks import Section
from bt_robust.report.formatting import printable
from bt_robust.report.model import of_model
from bt_robust.report.pooled import of_pooled
from bt_robust.research import Comparison, Outlook, PooledComparison, Replication, Sweep, verdict
from bt_robust.simulation import BacktestResult, Decision
from bt_robust.storage import write_whole


@runtime_checkable
class Account(Protocol):
    """A :class:`PaperAccount`, which this package does not import."""

    def result(self) -> BacktestResult: ...

    def status(self) -> dict[str, Any]: ...


Research = BacktestResult | Comparison | PooledComparison | Sweep | Outlook | Replication
Reportable = Research | Decision | Account | Standing

_KEY = [
    'Rows marked "study" are as printed, and rows marked "ours" are computed from the prices.',
    '"Its weights" and "its prices" redo one step from the figures that the study prints. '
    '"Corrected" values its shares at true prices.',
]


def write_report(
    result: Reportable, path: str | os.PathLike[str], command: str | None = None, model: bool = True
) -> Path:
    """Write a result's report, and give its path.

    Args:
        result: That of a backtest, a comparison, a sweep, a decision, an outlook or the
            replication, or a :class:`PaperAccount`.
        path: The HTML file, which is replaced if it exists.
        command: It is shown as the way to reproduce the result.
        model: False leaves out the uncertainty set and the frontier, which run the strategy's
            code once more.

    Example:
        >>> from bt_robust import backtest, write_report
        >>> result = backtest("demo", "equal-weight", start="2012-01-03")
        >>> write_report(result, "equal.html").name
        'equal.html'
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    if isinstance(result, Account) and not isinstance(result, Standing):
        result = Standing(result.result(), result.status())
    title, period, lines, body = _content(result, model)
    body += closing.sections(result.result if isinstance(result, Standing) else result, command)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["printable"] = printable
    page = environment.get_template("page.html").render(
        title=title,
        period=period,
        alerts=_alerts(result),
        verdict=lines,
        sections=body,
        plotly=get_plotlyjs(),
    )
    write_whole(Path(path), page)
    return Path(path)


def _alerts(result: object) -> list[str]:
    """The warnings that stand above everything else."""
    if isinstance(result, Standing):
        return result.serious
    if isinstance(result, Decision | Outlook):
        return result.warnings
    if isinstance(result, BacktestResult | Comparison | Sweep):
        return unsound(result.market.findings)
    return []


def _content(result: object, model: bool) -> tuple[str, str, list[str], list[Section]]:
    """The title, the line below it, the verdict, and the sections."""
    if isinstance(result, BacktestResult):
        body = sections.of_backtest(result, model)
        return result.name, _period(result), verdict.on_one(result), body
    if isinstance(result, Standing):
        run = result.result
        period = f"Broker: {result.status['broker']}. " + (_period(run) if run.end else "")
        body = account.of_account(result, model)
        return f"Paper account: {run.name}", period, account.headline(result), body
    if isinstance(result, Comparison):
        title, first = f"{len(result.results)} strategies compared", next(iter(result.results))
        return title, _period(result[first]), result.verdict, sections.of_comparison(result, model)
    if isinstance(result, PooledComparison):
        title, periods = f"{len(result.summary)} strategies on {result.scope}", result.periods
        period = f"{periods['start'].min()} to {periods['end'].max()}"
        return title, period, result.verdict, of_pooled(result)
    if isinstance(result, Sweep):
        title = f"A sweep of {result.strategy.name}"
        return title, _period(result.best), result.verdict, sections.of_sweep(result, model)
    if isinstance(result, Decision):
        entry, body = result.rebalance, decision.of_decision(result)
        body += of_model(result, entry.targets) if model else []
        return f"What {result.strategy.name} would hold", "", decision.headline(result), body
    if isinstance(result, Outlook):
        return outlook.title(result), "", outlook.headline(result), outlook.of_outlook(result)
    if isinstance(result, Replication):
        title = "The study of 45 Indonesian banks, replicated"
        return title, "", _KEY, sections.of_replication(result)
    raise SettingError(f"there is no report on a {type(result).__name__}")


def _period(run: BacktestResult) -> str:
    return f"{len(run.market.tickers)} stocks, {run.start} to {run.end}"
