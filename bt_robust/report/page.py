"""``write_report``: one HTML file that needs no network."""

import os
from pathlib import Path

from bt_robust.errors import SettingError
from bt_robust.report import sections
from bt_robust.report.blocks import Section, code
from bt_robust.report.formatting import printable
from bt_robust.research import verdict
from bt_robust.research.comparison import Comparison
from bt_robust.research.study.replication import Replication
from bt_robust.research.sweeps.result import Sweep
from bt_robust.simulation.result import BacktestResult
from bt_robust.storage import write_whole

Reportable = BacktestResult | Comparison | Sweep | Replication

_KEY = [
    'Rows marked "study" are as printed, and rows marked "ours" are computed from the prices.',
    '"Its weights" and "its prices" redo one step from the figures that the study prints. '
    '"Corrected" values its shares at true prices.',
]


def write_report(
    result: Reportable, path: str | os.PathLike[str], command: str | None = None, model: bool = True
) -> Path:
    """Write the report on a backtest, a comparison, a sweep or the replication.

    ``command`` is shown as the way to reproduce it. ``model=False`` leaves out the uncertainty set
    and the frontier, which run the strategy's code once more.
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    if isinstance(result, Replication):
        title, period, lines = "The study of 45 Indonesian banks, replicated", "", _KEY
        body = sections.of_replication(result)
    else:
        title, lines, body, runs = _content(result, model)
        first, market = runs[0].summary, result.market
        period = f"{len(market.tickers)} stocks, {first['start']} to {first['end']}"
        body += sections.closing(result.warnings, market, runs, command)
        if isinstance(result, Sweep):
            grid = {
                k: list(dict.fromkeys(str(p[k]) for p in result.points.values()))
                for k in result.varied
            }
            body[-1].blocks.append(code("\n".join(f"{k}: {', '.join(v)}" for k, v in grid.items())))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["printable"] = printable
    page = environment.get_template("page.html").render(
        title=title, period=period, verdict=lines, sections=body, plotly=get_plotlyjs()
    )
    write_whole(Path(path), page)
    return Path(path)


def _content(
    result: object, model: bool
) -> tuple[str, list[str], list[Section], list[BacktestResult]]:
    """The title, the verdict, the sections, and the runs whose settings are listed."""
    if isinstance(result, BacktestResult):
        return result.name, verdict.on_one(result), sections.of_backtest(result, model), [result]
    if isinstance(result, Comparison):
        runs = list(result.results.values())
        title = f"{len(runs)} strategies compared"
        return title, result.verdict, sections.of_comparison(result, model), runs
    if isinstance(result, Sweep):
        title = f"A sweep of {result.strategy.name}"
        return title, result.verdict, sections.of_sweep(result, model), [result.best]
    raise SettingError(f"there is no report on a {type(result).__name__}")
