"""``compare``: several strategies on the same data, dates and costs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.market import Market, load_market
from bt_robust.market.findings import summarise
from bt_robust.market.load import Source
from bt_robust.research import verdict
from bt_robust.research.calibration import calibration
from bt_robust.research.evidence import Evidence
from bt_robust.research.market_direction import by_direction
from bt_robust.simulation.backtests import common_period, run_ledger
from bt_robust.simulation.result import BacktestResult
from bt_robust.simulation.serialization import plain
from bt_robust.simulation.settings import Settings, split_options
from bt_robust.simulation.spec import StrategySpec

BASELINES = ("equal-weight", "min-variance", "mean-variance")

Progress = Callable[[int, int], None]
"""Called with the runs finished and the runs in all."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """``results`` by name, and tables over them. ``trials`` counts every setting that was tried."""

    results: dict[str, BacktestResult]
    baselines: tuple[str, ...] = ()
    confidence: float = 0.95
    trials: int | None = None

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
        """Returns after costs, dates by strategies. QuantStats takes each column as it is."""
        return pd.DataFrame({name: result.returns for name, result in self.results.items()})

    @cached_property
    def equity(self) -> pd.DataFrame:
        """Values, dates by strategies."""
        return pd.DataFrame({name: result.equity for name, result in self.results.items()})

    @cached_property
    def evidence(self) -> Evidence:
        """The statistical tests, on the returns beyond the cash rate."""
        periods = next(iter(self.results.values())).summary["periods_per_year"]
        excess = pd.DataFrame({name: run.excess_returns for name, run in self.results.items()})
        return Evidence(excess, periods, self.confidence)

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

    @property
    def winner(self) -> str | None:
        """The strategy whose Sharpe ratio is clearly above every other's, if there is one."""
        return self.evidence.winner

    @property
    def verdict(self) -> list[str]:
        """What the statistics show, in sentences."""
        return verdict.on_several(self.evidence, list(self.baselines))

    @property
    def warnings(self) -> list[str]:
        """The runs' warnings. One that all of them share is given once."""
        runs = self.results.values()
        shared = [w for w in next(iter(runs)).warnings if all(w in run.warnings for run in runs)]
        own = [f"{run.name}: {w}" for run in runs for w in run.warnings if w not in shared]
        return shared + own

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
        return {
            "summary": self.summary,
            "sharpe_differences": self.evidence.differences,
            "confidence_set": self.evidence.confidence_set,
            "by_direction": self.by_direction,
            "calibration": self.calibration,
            "loss_record": self.loss_record,
        } | ({"benchmark": self.benchmark} if len(self.benchmark) else {})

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


def compare(
    prices: Source,
    strategies: Iterable[Any] | Mapping[str, Any] = ("moving-window", "bootstrap"),
    settings: Settings | None = None,
    *,
    baselines: Iterable[Any] = BASELINES,
    confidence: float = 0.95,
    trials: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Backtest strategies (see :meth:`StrategySpec.of`), listed or by name, beside baselines.

    Options are as for :func:`backtest`. A strategy parameter goes to each strategy that has it
    and does not set it itself. All start on the first day on which all can decide.
    """
    validate.number("confidence", confidence, 0.5, 1, strict=True)
    own = _named(strategies)
    plain_ones = _named(baselines)
    specs = own + [spec for spec in plain_ones if spec.name not in {s.name for s in own}]
    settings, params = split_options(settings, options, specs)
    if not specs:
        raise SettingError("give at least one strategy to compare")
    if trials is not None:
        validate.whole("trials", trials, len(specs))
    if unused := [name for name in params if not any(spec.accepts(name) for spec in specs)]:
        raise SettingError(f"none of the strategies has a parameter {validate.listing(unused)}")
    specs = [
        StrategySpec.of(
            spec, {k: v for k, v in params.items() if spec.accepts(k)} | dict(spec.params)
        )
        for spec in specs
    ]
    market, settings, notes = common_period(load_market(prices), specs, settings)
    results = {}
    for spec in specs:
        ledger = run_ledger(market, spec, settings)
        results[spec.name] = BacktestResult(spec, settings, market, ledger, notes)
        if progress is not None:
            progress(len(results), len(specs))
    return Comparison(results, tuple(spec.name for spec in plain_ones), confidence, trials)


def by_strategy(figures: Mapping[str, Mapping[str, Any] | None]) -> pd.DataFrame:
    """A row for each strategy that has these figures."""
    rows = {name: row for name, row in figures.items() if row is not None}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"))


def label(params: Mapping[str, Any]) -> str:
    """Parameters in a few words."""
    return ", ".join(f"{name}={value}" for name, value in params.items())


def _named(strategies: Any) -> list[StrategySpec]:
    """Specs with distinct names: a strategy with parameters of its own is named by them too."""
    if isinstance(strategies, Mapping):
        return [replace(StrategySpec.of(s), name=str(name)) for name, s in strategies.items()]
    if isinstance(strategies, str | type | StrategySpec):
        strategies = [strategies]
    specs: dict[str, StrategySpec] = {}
    for spec in map(StrategySpec.of, strategies):
        if spec.params and spec.name == StrategySpec(spec.strategy).name:
            spec = replace(spec, name=f"{spec.name} ({label(spec.params)})")
        if specs.setdefault(spec.name, spec) != spec:
            raise SettingError(f"two strategies are named {spec.name}; name them in a mapping")
    return list(specs.values())
