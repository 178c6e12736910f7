"""Several strategies on the same data, dates and costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from bt_robust import validate
from bt_robust.display import Shown
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.research import verdict
from bt_robust.research.calibration import calibration
from bt_robust.research.comparison import twins
from bt_robust.research.evidence import Evidence
from bt_robust.research.market_direction import by_direction
from bt_robust.serialization import plain
from bt_robust.simulation.result.backtest_result import BacktestResult


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """``results`` by name, and tables over them. Get one from :func:`compare`.

    ``trials`` counts every setting that was tried, ``twins`` has the name of each robust
    strategy's nominal twin, and ``reused`` counts the runs that came from a cache.
    """

    results: dict[str, BacktestResult]
    baselines: tuple[str, ...] = ()
    confidence: float = 0.95
    trials: int | None = None
    twins: Mapping[str, str] = field(default_factory=dict)
    reused: int = 0

    def __repr__(self) -> str:
        return f"Comparison({validate.listing(self.results)})"

    def __getitem__(self, name: str) -> BacktestResult:
        return self.results[name]

    @property
    def market(self) -> Market:
        return next(iter(self.results.values())).market

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row of :attr:`BacktestResult.summary` for each strategy, with its deflated Sharpe."""
        rows = [result.summary for result in self.results.values()]
        table = pd.DataFrame(rows, pd.Index(list(self.results), name="strategy"))
        return table.assign(deflated_sharpe=self.evidence.deflated_sharpe(self.trials))

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Returns after costs, dates by strategies. They are NaN where an account had no money."""
        return pd.DataFrame({name: result.returns for name, result in self.results.items()})

    @cached_property
    def equity(self) -> pd.DataFrame:
        """Values, dates by strategies."""
        return pd.DataFrame({name: result.equity for name, result in self.results.items()})

    @cached_property
    def evidence(self) -> Evidence:
        """The statistical tests, on the returns beyond the cash rate while all had money."""
        periods = min(self.results.values(), key=lambda run: len(run.returns)).periods_per_year
        excess = pd.DataFrame({name: run.excess_returns for name, run in self.results.items()})
        return Evidence(excess.dropna(), periods, self.confidence)

    @cached_property
    def by_direction(self) -> pd.DataFrame:
        """Results in rising and in falling months: see :func:`by_direction`."""
        return by_direction(self.returns, self.market)

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """How often the worst case held: see :func:`promises`."""
        return calibration(self.results)

    @cached_property
    def loss_record(self) -> pd.DataFrame:
        """How each strategy's loss bound fared: see :attr:`BacktestResult.loss_record`."""
        return by_strategy({name: run.loss_record for name, run in self.results.items()})

    @cached_property
    def benchmark(self) -> pd.DataFrame:
        """The benchmark's figures, and each strategy's against it. Empty without one."""
        return by_strategy({name: run.benchmark for name, run in self.results.items()})

    @cached_property
    def set_effects(self) -> pd.DataFrame:
        """What each set changed, beside its twin: see :func:`effects`. Empty without twins."""
        return twins.effects(self.twins, self.summary, self.evidence)

    @property
    def winner(self) -> str | None:
        """The strategy whose Sharpe ratio is clearly above every other's, if there is one."""
        return self.evidence.winner

    @property
    def verdict(self) -> list[str]:
        """What the statistics show, in sentences."""
        lines = verdict.on_several(self.evidence, list(self.baselines), self.twins.values())
        lines[1:1] = verdict.on_limits(self.loss_record)
        return lines + twins.in_words(self.set_effects, self.summary, self.twins)

    @property
    def warnings(self) -> list[str]:
        """The runs' warnings. One that all of them share is given once."""
        runs = self.results.values()
        shared = [w for w in next(iter(runs)).warnings if all(w in run.warnings for run in runs)]
        own = [f"{run.name}: {w}" for run in runs for w in run.warnings if w not in shared]
        return shared + own + self.uneven

    @property
    def uneven(self) -> list[str]:
        """A warning if some accounts ran out of money before the others."""
        if (shared := len(self.evidence.returns)) == len(self.returns):
            return []
        return [
            f"the accounts ran out of money on different dates: the ranking and the tests use the "
            f"{shared} of {len(self.returns)} bars on which all had money, and each run's figures "
            "use its own bars"
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        runs = self.results.items()
        return self._findings() | {
            "returns": self.returns,
            "equity": self.equity,
            "by_stock": pd.concat({name: run.by_stock for name, run in runs}, names=["strategy"]),
            "fills": pd.concat(
                {name: run.fills.set_index("date") for name, run in runs}, names=["strategy"]
            ),
        }

    def _findings(self) -> dict[str, pd.DataFrame]:
        optional = {"benchmark": self.benchmark, "set_effects": self.set_effects}
        return {
            "summary": self.summary,
            "sharpe_differences": self.evidence.differences,
            "confidence_set": self.evidence.confidence_set,
            "by_direction": self.by_direction,
            "calibration": self.calibration,
            "loss_record": self.loss_record,
        } | {name: table for name, table in optional.items() if len(table)}

    def to_dict(self) -> dict[str, Any]:
        """The verdict and the tables, without the daily series, as JSON data."""
        found = {
            "verdict": self.verdict,
            "winner": self.winner,
            "confidence": self.confidence,
            **self._findings(),
            "warnings": self.warnings,
            "data_warnings": summarise(self.market.findings),
        }
        return dict(plain(found))


def by_strategy(figures: Mapping[str, Mapping[str, Any] | None]) -> pd.DataFrame:
    """A row for each strategy that has these figures."""
    rows = {name: row for name, row in figures.items() if row is not None}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"))
