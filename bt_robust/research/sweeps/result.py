"""The result of a sweep."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bt_robust.display import Shown
from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.research import verdict
from bt_robust.research.comparison.result import Comparison
from bt_robust.research.sweeps.walk_forward import WalkForward, walk_forward
from bt_robust.serialization import plain
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.benchmark import AGAINST
from bt_robust.simulation.settings import Settings, setting_names
from bt_robust.simulation.spec import StrategySpec
from bt_robust.validate import listing


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Shown):
    """``points``, ``results`` and ``failures`` go by each run's label, in the order of the grid.

    ``reused`` counts the runs that came from the cache. ``walk`` is set by :meth:`with_walk`.
    """

    strategy: StrategySpec
    settings: Settings
    points: dict[str, dict[str, Any]]
    results: dict[str, BacktestResult]
    failures: dict[str, str]
    reused: int = 0
    walk: WalkForward | None = None

    def __repr__(self) -> str:
        return f"Sweep({self.strategy.name}, {len(self.results)} runs, {len(self.failures)} failed)"

    @property
    def market(self) -> Market:
        return self.comparison.market

    @property
    def varied(self) -> list[str]:
        """The grid's keys."""
        return list(next(iter(self.points.values())))

    @cached_property
    def comparison(self) -> Comparison:
        """The finished runs side by side. Failed ones count as trials too."""
        return Comparison(self.results, trials=len(self.points))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each run: its parameters, its figures, and its ``error`` if it failed.

        A parameter named like a figure, such as ``turnover``, gets the suffix "_setting".
        """
        runs = pd.Index(list(self.points), name="run")
        figures = self.comparison.summary.assign(
            in_confidence_set=self.comparison.evidence.confidence_set["included"]
        )
        losses = self.comparison.loss_record.reindex(columns=["held"])
        against = self.comparison.benchmark.filter(AGAINST)
        figures = figures.join(losses.add_prefix("loss_bound_")).join(against)
        table = pd.DataFrame(list(self.points.values()), runs)
        table = table.rename(columns={name: f"{name}_setting" for name in figures}).join(figures)
        return table.assign(error=[self.failures.get(name, "") for name in runs])

    @property
    def best(self) -> BacktestResult:
        """The run with the highest Sharpe ratio of those that traded, chosen with hindsight."""
        return self.results[self.comparison.evidence.ranked.idxmax()]

    def walk_forward(self, train: int = 252, test: int = 63, score: str = "sharpe") -> WalkForward:
        """Every ``test`` bars, switch to the run whose last ``train`` bars ``score`` best."""
        check_choosable(self.varied, self.strategy)
        return walk_forward(self.results, train, test, score)

    def with_walk(self, train: int = 252, test: int = 63, score: str = "sharpe") -> "Sweep":
        """This sweep with its :meth:`walk_forward`, which its verdict and report then include."""
        return replace(self, walk=self.walk_forward(train, test, score))

    @property
    def verdict(self) -> list[str]:
        """What the statistics show, in sentences."""
        evidence, best = self.comparison.evidence, self.best.name
        lines = [
            f"Of {len(self.points)} settings of {self.strategy.name}, {best} had the highest "
            f"Sharpe ratio ({evidence.sharpe[best]:.2f}; the lowest was "
            f"{evidence.ranked.min():.2f}). That choice is made with hindsight."
        ]
        if idle := [name for name in self.results if name not in evidence.ranked.index]:
            lines.append(f"Not ranked, for having stayed in cash: {listing(idle, 4)}.")
        if not evidence.is_testable:
            lines.append(verdict.TOO_SHORT)
        elif self.best.ledger.fills:
            lines.append(
                f"{evidence.confidence_set['included'].sum()} of {len(self.results)} runs cannot "
                f"be ruled out as the best at {evidence.confidence:.0%} confidence. The deflated "
                f"Sharpe ratio of the highest is {self.summary['deflated_sharpe'][best]:.2f}. "
                f"A value of {evidence.confidence:.2f} or more would show that its Sharpe ratio is "
                "more than the luck of this many tries. It would not show that the run beats the "
                "market."
            )
        if self.walk is not None:
            found = self.walk.comparison.verdict[0]
            lines.append(
                "The walk-forward test picked settings on past prices only, from "
                f"{self.walk.result.start}. {found}"
            )
        return lines

    @property
    def warnings(self) -> list[str]:
        """The failures, and the warnings of the best run and of any walk-forward."""
        failed = [f"{name} failed: {why}" for name, why in self.failures.items()]
        lines = failed + [f"{self.best.name}: {line}" for line in self.best.warnings]
        lines += self.comparison.uneven
        walked = [] if self.walk is None else self.walk.result.warnings
        return lines + [f"walk-forward: {line}" for line in walked]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        found = {"summary": self.summary, "returns": self.comparison.returns}
        if self.walk is not None:
            found["walk_forward_choices"] = self.walk.choices
            found["walk_forward_returns"] = self.walk.comparison.returns
        return found

    def to_dict(self) -> dict[str, Any]:
        """The verdict and a record for each run, as JSON data."""
        found = {
            "strategy": self.strategy.name,
            "verdict": self.verdict,
            "best": self.best.name,
            "runs": self.summary,
            "failures": self.failures,
            "walk_forward": self.walk and self.walk.to_dict(),
            "warnings": self.warnings,
            "data_warnings": summarise(self.market.findings),
        }
        return dict(plain(found))


def check_choosable(varied: list[str], spec: StrategySpec) -> None:
    """Refuse a walk-forward over what no trader gets to choose, such as the fees."""
    if fixed := [name for name in varied if name in setting_names([spec])]:
        raise SettingError(
            f"walk-forward chooses among strategy parameters, and {listing(fixed)} is a setting "
            "of the account; take it out of the grid"
        )
