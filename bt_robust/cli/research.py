"""The commands that study history."""

from pathlib import Path
from typing import Annotated, Any

from bt_robust.cli import parsing
from bt_robust.cli.options import (
    STRATEGIES,
    Account,
    Holdings,
    Model,
    Output,
    Prices,
    Reading,
    Strategy,
    option,
)
from bt_robust.cli.registration import Answer
from bt_robust.errors import SettingError


def demo(
    report: Annotated[Path, option("Where the report goes.")] = Path("bt-robust-demo.html"),
) -> Answer:
    """Compare the strategies on five US stocks from 2001 to 2013, and write the report."""
    from bt_robust.cli import terminal

    terminal.note("Prices: Quandl WIKI (public domain); AAPL did halve on 2000-09-29.")
    terminal.note("Commission: 0.1% of every trade.")
    robust = ["recommended", "moving-window", "bootstrap"]
    account = Account(market="us", commission=0.001)
    return compare("demo", Reading(), account, Model(), Output(report), robust)


def optimize(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    strategy: Strategy = "moving-window",
    date: Annotated[str | None, option("The deciding day; by default the last.")] = None,
    holdings: Holdings = None,
    calibrate: Annotated[bool, option("Backtest first, to calibrate the loss bound.")] = True,
) -> Answer:
    """The weights and the lots to buy on a date."""
    from bt_robust.cli import terminal, views
    from bt_robust.simulation.decision import decision_of

    spec, settings = model.spec(strategy, reading), account.settings(reading)
    held = parsing.holdings(holdings)
    market = reading.market(prices, benchmark=settings.benchmark)
    result = decision_of(market, spec, settings, date, held, calibrate)
    terminal.warn(result.warnings)
    return Answer(result.to_dict, lambda: views.decision(result))


def backtest(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Strategy = "moving-window",
) -> Answer:
    """Run one strategy over a history."""
    from bt_robust import simulation
    from bt_robust.cli import views

    spec, settings = model.spec(strategy, reading), account.settings(reading)
    market = reading.market(prices, benchmark=settings.benchmark)
    return _answer(simulation.backtest(market, spec, settings), output, views.backtest)


def compare(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Annotated[list[str] | None, option(f"Give it once for each: {STRATEGIES}")] = None,
    baselines: Annotated[bool, option("Add equal weight, minimum variance, mean-variance.")] = True,
    confidence: Annotated[float, option("The level of the verdict.")] = 0.95,
    trials: Annotated[int | None, option("Settings tried in all, for the deflated Sharpe.")] = None,
) -> Answer:
    """Run strategies on the same data, dates and costs, and say how much may be luck."""
    from bt_robust import research
    from bt_robust.cli import terminal, views
    from bt_robust.research.comparison import BASELINES

    named = parsing.strategies(strategy or ["moving-window", "bootstrap"])
    own, plain = [research.StrategySpec.of(each) for each in named], BASELINES * baselines
    params = model.params([*own, *map(research.StrategySpec, plain)], reading)
    settings = account.settings(reading)
    market = reading.market(prices, benchmark=settings.benchmark)
    with terminal.progress("Backtests") as progress:
        more = {"baselines": plain, "confidence": confidence, "trials": trials, **params}
        result = research.compare(market, own, settings, progress=progress, **more)
    return _answer(result, output, views.comparison)


def sweep(
    prices: Prices,
    grid: Annotated[list[str], option("Once for each parameter: risk_aversion=5,50,100.")],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Strategy = "moving-window",
    workers: Annotated[int | None, option("Local processes; by default one a core.")] = None,
    scheduler: Annotated[str | None, option("The address of a Dask scheduler.")] = None,
    cache: Annotated[Path | None, option("Where finished runs are kept.")] = None,
    resume: Annotated[bool, option("Keep finished runs, and reuse them.")] = True,
    walk_forward: Annotated[
        bool, option("Also choose on the past alone.", "--walk-forward")
    ] = False,
    train: Annotated[int, option("Bars that each choice looks back on.")] = 252,
    test: Annotated[int, option("Bars between choices.")] = 63,
    score: Annotated[str, option("sharpe, sortino, annual_return, max_drawdown, cvar.")] = "sharpe",
) -> Answer:
    """Run a strategy at every combination of some parameters."""
    import platformdirs

    from bt_robust import research
    from bt_robust.cli import terminal, views
    from bt_robust.research.sweeps.result import check_choosable
    from bt_robust.research.sweeps.walk_forward import check_walk

    pairs = [parsing.parameter("--grid", text, "risk_aversion=5,50,100") for text in grid]
    axes = {name: [parsing.value(each) for each in parsing.names(text)] for name, text in pairs}
    if len(axes) < len(pairs):
        raise SettingError("--grid names a parameter twice; list all its values in one")
    spec = model.spec(strategy, reading)
    if walk_forward:
        check_walk(train, test, score)
        check_choosable(list(axes), spec)
    settings = account.settings(reading)
    market = reading.market(prices, benchmark=settings.benchmark)
    folder = (cache or platformdirs.user_cache_path("bt-robust") / "sweeps") if resume else None
    with terminal.progress("Runs") as progress:
        where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "cache": folder}
        result = research.sweep(market, spec, axes, settings, progress=progress, **where)
    if result.reused:
        terminal.note(f"Reused {result.reused} finished runs from {folder}")
    result = result.with_walk(train, test, score) if walk_forward else result
    return _answer(result, output, views.sweep)


def replicate(
    prices: Prices,
    reading: Reading,
    report: Annotated[Path, option("Where the plots go.")] = Path("bt-robust-study.html"),
    csv: Annotated[Path | None, option("Write the tables into this folder.")] = None,
    seed: Annotated[int, option("The bootstrap's seed.")] = 0,
) -> Answer:
    """Print the study's tables beside ours, and draw its plots. Try yahoo:idx-banks."""
    from bt_robust import research
    from bt_robust.cli import views

    output = Output(report, csv)
    result = research.replicate(reading.market(prices), seed)
    output.write(result)
    return Answer(result.to_dict, lambda: views.replication(result))


def _answer(result: Any, output: Output, view: Any) -> Answer:
    from bt_robust.cli import terminal

    terminal.warn(result.warnings)
    output.write(result)
    return Answer(result.to_dict, lambda: view(result))
