"""``compare``: several strategies, on one market or on many."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bt_robust import max_sizes, validate
from bt_robust.errors import BtRobustError, LimitError, SettingError
from bt_robust.research.comparison.lineup import Lineup, named
from bt_robust.research.comparison.result import Comparison
from bt_robust.research.comparison.twins import twin_names, with_twins
from bt_robust.research.jobs.job import Job
from bt_robust.research.jobs.running import Progress, Runner
from bt_robust.research.pooling.draws import Draws
from bt_robust.research.pooling.result import PooledComparison
from bt_robust.research.pooling.sources import several
from bt_robust.simulation.backtests import run_ledger
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

BASELINES = ("equal-weight", "min-variance", "mean-variance")


@dataclass(frozen=True)
class Design:
    """What a comparison does in every market. ``specs`` include the ``baselines``."""

    specs: list[StrategySpec]
    baselines: tuple[str, ...]
    confidence: float
    trials: int | None
    twins: bool
    draws: Draws | None

    def __post_init__(self) -> None:
        validate.number("confidence", self.confidence, 0.5, 1, strict=True)
        validate.choice("twins", self.twins, (True, False))
        if not self.specs:
            raise SettingError("give at least one strategy to compare")

    @classmethod
    def of(
        cls,
        strategies: Any,
        baselines: Any,
        confidence: float,
        trials: int | None,
        twins: bool = False,
        draws: Draws | None = None,
    ) -> "Design":
        own, plain = named(strategies), named(BASELINES if baselines is True else baselines or ())
        specs = own + [spec for spec in plain if spec.name not in {s.name for s in own}]
        return cls(specs, tuple(spec.name for spec in plain), confidence, trials, twins, draws)


def compare(
    prices: Any,
    strategies: Iterable[Any] | Mapping[str, Any] = ("moving-window", "bootstrap"),
    settings: Settings | None = None,
    *,
    baselines: Iterable[Any] | bool = BASELINES,
    confidence: float = 0.95,
    trials: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Backtest strategies beside baselines, and say how much of their differences may be luck.

    In each market, all start on the first day on which all can decide.

    Args:
        prices: Anything that :func:`load_market` takes. Or several markets, in a list or in a dict
            by name, where each may be a pair of prices and options of its own.
        strategies, baselines: As for :func:`backtest`, in a list or in a dict by name. With False,
            there are no baselines.
        settings: The account of every run.
        confidence: The level of the verdict, as a fraction.
        trials: The settings tried in all, here and elsewhere, for the deflated Sharpe ratio.
        progress: Called with the runs finished and the runs in all.
        options: As for :func:`backtest`. A parameter goes to each strategy that has it and does
            not set it itself. Besides, unless a strategy has a parameter of the name:
        twins: True adds each robust strategy's nominal twin.
        draws: Compare on this many random parts of each market. Each has ``draw_stocks`` stocks
            over ``draw_length``, in bars or as a duration: by default half of either. ``seed``
            seeds them, and any bootstrap.
        workers, scheduler, cache: As for :func:`sweep`. One market without draws runs in this
            process, unless one of these is given.

    Returns:
        A :class:`Comparison`, or with several markets or draws a :class:`PooledComparison`.

    Example:
        >>> from bt_robust import compare, demo_market
        >>> years = {y: demo_market().between(f"{y}-01-01", f"{y}-12-31") for y in (2010, 2011)}
        >>> found = compare(years, ["risk-parity"], baselines=["equal-weight"], lookback="3m")
        >>> list(found.markets), int(found.summary["wins"].sum()), found.winner
        (['2010', '2011'], 2, None)
    """
    design = Design.of(strategies, baselines, confidence, trials)

    def option(name: str) -> Any:
        return None if any(spec.accepts(name) for spec in design.specs) else options.pop(name, None)

    seed = options.get("seed")
    draws = Draws.asked(option("draws"), option("draw_stocks"), option("draw_length"), seed)
    design = replace(design, twins=option("twins") or False, draws=draws)
    runner = Runner(option("workers"), option("scheduler"), option("cache"), progress)
    sources = several(prices)
    if draws is not None:
        option("seed")
        sources = sources or several([(prices, {})])
    lineups = {}
    for name, (source, own) in (sources or {"": (prices, {})}).items():
        with naming(name):
            lineups[name] = Lineup.of(source, design.specs, settings, options | dict(own))
    return compared(lineups, design, runner, pooled=sources is not None)


def compared(
    lineups: dict[str, Lineup], design: Design, runner: Runner, pooled: bool
) -> Comparison | PooledComparison:
    """:func:`compare`, on markets whose options are settled. Unless ``pooled``, there is one."""
    names = twin_names(list(lineups.values())) if design.twins else {}
    lineups = {name: with_twins(lineup, names) for name, lineup in lineups.items()}
    if design.trials is not None:
        validate.whole("trials", design.trials, len(design.specs) + len(names))
    blank = Comparison({}, design.baselines, design.confidence, design.trials, names)
    if pooled:
        parts = lineups if design.draws is None else _drawn(lineups, design.draws)
        markets, failures, reused = _run(parts, runner, blank)
        return PooledComparison(markets, failures, lineups, design.draws, reused)
    (only,) = lineups.values()
    if runner == Runner(progress=runner.progress):
        return replace(blank, results=only.results(_in_turn(only, runner.progress)))
    markets, _, reused = _run({"": only}, runner, blank)
    return replace(markets[""], reused=reused)


@contextmanager
def naming(market: str) -> Iterator[None]:
    """Put the market's name, if it has one, before the message of any error."""
    try:
        yield
    except BtRobustError as error:
        if market:
            error.args = (f"{market}: {error}", *error.args[1:])
        raise


def _in_turn(lineup: Lineup, progress: Progress | None) -> list[Any]:
    """The ledgers, from this process, so that an error comes as it was raised."""
    ledgers = []
    for spec in lineup.specs:
        ledgers.append(run_ledger(lineup.market, spec, lineup.settings))
        if progress is not None:
            progress(len(ledgers), len(lineup.specs))
    return ledgers


def _drawn(lineups: dict[str, Lineup], draws: Draws) -> dict[str, Lineup]:
    runs = draws.count * sum(len(lineup.specs) for lineup in lineups.values())
    if runs > max_sizes.MAX_SWEEP_RUNS:
        raise LimitError(f"the draws make {runs:,} runs; the limit is {max_sizes.MAX_SWEEP_RUNS:,}")
    parts: dict[str, Lineup] = {}
    for stream, (name, lineup) in enumerate(lineups.items()):
        prefix = f"{name}, " if len(lineups) > 1 else ""
        with naming(name):
            parts |= {f"{prefix}draw {n}": d for n, d in enumerate(draws.of(lineup, stream), 1)}
    return parts


def _run(
    lineups: dict[str, Lineup], runner: Runner, blank: Comparison
) -> tuple[dict[str, Comparison], dict[str, str], int]:
    """The comparisons that are whole, why the others are not, and the runs from the cache."""
    every = list(lineups.values())
    jobs = [Job(s, each.settings, at) for at, each in enumerate(every) for s in each.specs]
    finished = runner.run([each.market for each in every], dict(enumerate(jobs)))
    outcomes = (finished.outcomes[number] for number in range(len(jobs)))
    markets, failures = {}, {}
    for name, lineup in lineups.items():
        found: dict[str, Any] = {spec.name: next(outcomes) for spec in lineup.specs}
        if failed := [f"{n} failed: {why}" for n, why in found.items() if isinstance(why, str)]:
            failures[name] = failed[0]
        else:
            results = lineup.results(list(found.values()), finished.notes)
            markets[name] = replace(blank, results=results)
    if not markets:
        name, why = next(iter(failures.items()))
        with naming(name):
            raise SettingError(why)
    return markets, failures, finished.reused
