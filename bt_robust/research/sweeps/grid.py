"""``sweep``: one strategy at every combination of some parameters."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bt_robust import max_sizes
from bt_robust.errors import BtRobustError, LimitError, SettingError
from bt_robust.market import load_market
from bt_robust.market.load import Source
from bt_robust.options import SETTINGS
from bt_robust.research.comparison.lineup import label
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.research.jobs.running import Progress, Runner
from bt_robust.research.sweeps.result import Sweep
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.benchmark import set_apart
from bt_robust.simulation.settings import Settings, apply_options
from bt_robust.simulation.spec import StrategySpec


def sweep(
    prices: Source,
    strategy: Any,
    grid: Mapping[str, Iterable[Any]],
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Backtest a strategy at every combination of the values in ``grid``.

    The runs share their dates. One that fails is reported, and the rest go on.

    Args:
        prices, strategy, settings, options: As for :func:`backtest`.
        grid: A list of values for each setting or strategy parameter that is to vary.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, whose workers then make the runs.
        cache: A folder in which finished runs are kept, so that an interrupted sweep resumes.
        progress: Called with the runs finished and the runs in all.

    Example:
        >>> from bt_robust import sweep
        >>> grid = {"commission": [0.01, 0]}
        >>> sweep("demo", "equal-weight", grid, start="2012-01-03", workers=1).best.name
        'commission=0'
    """
    runner = Runner(workers, scheduler, cache, progress)
    base, settings = apply_options(strategy, settings, options)
    points = _points(grid, base)
    market, benchmark = set_apart(
        load_market(prices, run_from=settings.start or settings.end), settings.benchmark
    )
    settings = replace(settings, benchmark=benchmark)
    jobs: dict[int, Job] = {}
    outcomes: dict[int, Outcome] = {}
    for number, (name, point) in enumerate(points.items()):
        try:
            spec, own = apply_options(replace(base, name=name), settings, point)
            common_period(market, [spec], own)
            jobs[number] = Job(spec, own)
        except BtRobustError as error:
            outcomes[number] = str(error)
    if not jobs:
        raise SettingError(f"no run of the sweep can start: {outcomes[0]}")
    market, settled, notes = common_period(market, [job.spec for job in jobs.values()], settings)
    shared: dict[str, Any] = {"start": settled.start, "benchmark": settled.benchmark}
    jobs = {n: Job(j.spec, replace(j.settings, **shared)) for n, j in jobs.items()}

    finished = runner.run([market], jobs, len(outcomes))
    outcomes, notes = outcomes | finished.outcomes, notes + finished.notes

    results, failures = {}, {}
    for number, name in enumerate(points):
        if isinstance(outcome := outcomes[number], str):
            failures[name] = outcome
        else:
            job = jobs[number]
            results[name] = BacktestResult(job.spec, job.settings, market, outcome, notes)
    if not results:
        raise SettingError(f"every run of the sweep failed: {outcomes[0]}")
    return Sweep(base, settled, points, results, failures, finished.reused)


def _points(grid: Mapping[str, Iterable[Any]], base: StrategySpec) -> dict[str, dict[str, Any]]:
    """Each combination, under its label."""
    if not isinstance(grid, Mapping) or not grid:
        raise SettingError('the grid must name what to vary, such as {"risk_aversion": [5, 50]}')
    axes = {}
    for name, values in grid.items():
        if name in ("start", "end"):
            raise SettingError(f"{name} cannot be swept: the runs of a sweep share their dates")
        if name == "benchmark" and not base.accepts(name):
            raise SettingError("benchmark cannot be swept: the runs of a sweep share their stocks")
        if name in ("currency", "currencies", "exchange_rates") and not base.accepts(name):
            raise SettingError(f"{name} cannot be swept: the runs of a sweep share their prices")
        several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[name] = list(values) if several else [values]
        if not axes[name]:
            raise SettingError(f"the grid has no values for {name}")
        if name not in SETTINGS and not base.accepts(name):
            StrategySpec.of(base, {name: axes[name][0]})  # raises, with the nearest name
    if (count := math.prod(map(len, axes.values()))) > max_sizes.MAX_SWEEP_RUNS:
        raise LimitError(f"the grid has {count:,} runs; the limit is {max_sizes.MAX_SWEEP_RUNS:,}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    named = {label(point): point for point in points}
    if len(named) < len(points):
        raise SettingError("the grid repeats a value, or has two that print alike")
    return named
