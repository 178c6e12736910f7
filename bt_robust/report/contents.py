"""What a report holds, for each kind of result and in any format."""

from dataclasses import dataclass

from bt_robust.errors import SettingError
from bt_robust.market.findings import unsound
from bt_robust.report import account, decision, outlook, sections, study
from bt_robust.report.account import Standing
from bt_robust.report.blocks import Section
from bt_robust.report.formatting import counted
from bt_robust.report.model import model_sections
from bt_robust.report.pooled import of_pooled
from bt_robust.research import (
    Comparison,
    Outlook,
    PooledComparison,
    Replication,
    Study,
    Sweep,
    verdict,
)
from bt_robust.simulation import BacktestResult, Decision

_KEY = [
    'Rows marked "study" are as printed, and rows marked "ours" are computed from the prices.',
    '"Its weights" and "its prices" redo one step from the figures that the study prints. '
    '"Corrected" values the study\'s shares at the true prices.',
]


@dataclass(frozen=True)
class Head:
    """The top of a report. ``alerts`` are the warnings that stand above everything else.

    A page shows the ``lead`` lines of the verdict first, and the rest after its first section.
    """

    title: str
    period: str
    verdict: list[str]
    alerts: list[str]
    lead: int = 2

    @property
    def lines(self) -> list[str]:
        return [line for line in (self.title, self.period, *self.verdict) if line]


def head_of(result: object) -> Head:
    if isinstance(result, BacktestResult):
        return Head(result.name, _period(result), verdict.on_one(result), _unsound(result))
    if isinstance(result, Standing):
        run = result.result
        period = f"Broker: {result.status['broker']}. " + (_period(run) if run.end else "")
        return Head(f"Paper account: {run.name}", period, account.headline(result), result.serious)
    if isinstance(result, Comparison):
        title, first = f"{len(result.results)} strategies compared", next(iter(result.results))
        lead = 1 + len(verdict.on_limits(result.loss_record))
        return Head(title, _period(result[first]), result.verdict, _unsound(result), lead)
    if isinstance(result, PooledComparison):
        title, periods = f"{len(result.summary)} strategies on {result.scope}", result.periods
        return Head(
            title, f"{periods['start'].min()} to {periods['end'].max()}", result.verdict, []
        )
    if isinstance(result, Sweep):
        title = f"A sweep of {result.strategy.name}"
        return Head(title, _period(result.best), result.verdict, _unsound(result))
    if isinstance(result, Decision):
        title = f"What {result.strategy.name} would hold"
        return Head(title, "", decision.headline(result), result.warnings)
    if isinstance(result, Outlook):
        return Head(outlook.title(result), "", outlook.headline(result), result.warnings)
    if isinstance(result, Study):
        lines = study.findings(result)
        return Head(study.heading(result), study.basis(result), lines, result.warnings, len(lines))
    if isinstance(result, Replication):
        return Head("The study of 45 Indonesian banks, replicated", "", _KEY, [])
    raise SettingError(f"there is no report on a {type(result).__name__}")


def body_of(result: object, model: bool) -> list[Section]:
    """The sections on a result that :func:`head_of` knows."""
    if isinstance(result, BacktestResult):
        return sections.of_backtest(result, model)
    if isinstance(result, Standing):
        return account.of_account(result, model)
    if isinstance(result, Comparison):
        return sections.of_comparison(result, model)
    if isinstance(result, PooledComparison):
        return of_pooled(result)
    if isinstance(result, Sweep):
        return sections.of_sweep(result, model)
    if isinstance(result, Decision):
        return decision.of_decision(result) + (model_sections(result) if model else [])
    if isinstance(result, Outlook):
        return outlook.of_outlook(result)
    if isinstance(result, Study):
        return study.of_study(result)
    assert isinstance(result, Replication)
    return study.of_replication(result)


def _unsound(result: BacktestResult | Comparison | Sweep) -> list[str]:
    return unsound(result.market.findings)


def _period(run: BacktestResult) -> str:
    return f"{counted(len(run.market.tickers), 'stock')}, {run.start} to {run.end}"
