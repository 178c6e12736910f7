"""The commands that study history."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bt_robust import parsing
from bt_robust.cli.options import (
    STRATEGIES,
    Account,
    Holdings,
    Model,
    Output,
    Prices,
    Reading,
    Running,
    Strategy,
    option,
)
from bt_robust.cli.progress import counted
from bt_robust.cli.registration import Answer
from bt_robust.errors import SettingError


def demo(
    report: Annotated[Path, option("Where the report goes.")] = Path("bt-robust-demo.html"),
) -> Answer:
    """Compare the strategies on five US stocks from 2001 to 2013, with a loss limit too."""
    from bt_robust.cli import terminal

    terminal.note("Prices: Quandl WIKI (public domain); AAPL did halve on 2000-09-29.")
    terminal.note("Commission: 0.1% of every trade.")
    robust = ["recommended", "recommended,max_loss=0.03", "moving-window", "bootstrap"]
    account = Account(market="us", commission=0.001)
    return compare(["demo"], Reading(), account, Model(), Output(report), Running(), robust)


def optimize(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Strategy = "moving-window",
    date: Annotated[str | None, option("The deciding day; by default the last.")] = None,
    holdings: Holdings = None,
    calibrate: Annotated[bool, option("Backtest first, to calibrate the loss bound.")] = True,
) -> Answer:
    """What to buy on a date, and why."""
    from bt_robust.cli import terminal, views
    from bt_robust.simulation.decision.decide import decision_of

    spec, settings = model.spec(strategy, reading), account.settings(reading)
    held = parsing.holdings(holdings)
    if held and account.cash is None:
        terminal.warn([f"without --cash, {settings.cash:,.0f} in cash is added to the holdings"])
    market = reading.market(prices, "Data", settings.benchmark, date or settings.end)
    result = decision_of(market, spec, settings, date, held, calibrate)
    return _answer(result, output, views.decision)


def backtest(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Strategy = "moving-window",
    holdings: Holdings = None,
) -> Answer:
    """Run one strategy over a history."""
    from bt_robust import simulation
    from bt_robust.cli import views

    spec, settings = model.spec(strategy, reading), account.settings(reading, holdings)
    market = reading.market(prices, "Data", settings.benchmark, settings.start or settings.end)
    return _answer(simulation.backtest(market, spec, settings), output, views.backtest)


def compare(
    prices: Annotated[
        list[str],
        typer.Argument(
            metavar="PRICES...",
            help="One market or several. Options of its own may follow each: a.csv,lookback=5y.",
            show_default=False,
        ),
    ],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    running: Running,
    strategy: Annotated[list[str] | None, option(f"{STRATEGIES} Give it once for each.")] = None,
    baselines: Annotated[bool, option("Add equal weight, minimum variance, mean-variance.")] = True,
    twins: Annotated[bool, option("Add each robust strategy without its set.")] = False,
    draws: Annotated[int | None, option("Compare on this many random parts of the prices.")] = None,
    draw_stocks: Annotated[int | None, option("Stocks in a draw; by default half.")] = None,
    draw_length: Annotated[str | None, option("Its bars, or such as 5y; by default half.")] = None,
    confidence: Annotated[float, option("The level of the verdict.")] = 0.95,
    trials: Annotated[int | None, option("Settings tried in all, for the deflated Sharpe.")] = None,
    holdings: Holdings = None,
) -> Answer:
    """Run strategies on the same data, dates and costs, and say how much may be luck."""
    from bt_robust import research
    from bt_robust.cli import markets, views
    from bt_robust.research.comparison.run import Design, compared
    from bt_robust.research.pooling.draws import Draws

    named = parsing.strategies(strategy or ["moving-window", "bootstrap"])
    own = [research.StrategySpec.of(each) for each in named]
    length = None if draw_length is None else parsing.value(draw_length)
    drawn = Draws.asked(draws, draw_stocks, length, model.seed)
    design = Design.of(own, baselines, confidence, trials, twins, drawn)
    if drawn and not any(spec.accepts("seed") for spec in design.specs):
        model = replace(model, seed=None)
    pooled = len(prices) > 1 or drawn is not None
    lineups = markets.lineups(prices, design.specs, reading, account, model, pooled, holdings)
    with counted("Backtests") as progress:
        runner = running.runner(progress, by_default=pooled)
        result = compared(lineups, design, runner, pooled)
    running.tell(result.reused)
    return _answer(result, output, views.pooled if pooled else views.comparison)


def sweep(
    prices: Prices,
    grid: Annotated[list[str], option("Once for each parameter: risk_aversion=5,50,100.")],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    running: Running,
    strategy: Strategy = "moving-window",
    walk_forward: Annotated[bool, option("Also choose on the past alone.")] = False,
    train: Annotated[int, option("Bars that each choice looks back on.")] = 252,
    test: Annotated[int, option("Bars between choices.")] = 63,
    score: Annotated[str, option("What each choice goes by.")] = "sharpe",
    holdings: Holdings = None,
) -> Answer:
    """Run a strategy at every combination of some parameters."""
    from bt_robust import research
    from bt_robust.cli import views
    from bt_robust.research.sweeps.result import check_choosable
    from bt_robust.research.sweeps.walk_forward import check_walk

    pairs = [parsing.parameter("--grid", text, "risk_aversion=5,50,100") for text in grid]
    axes = {name: parsing.axis(name, text) for name, text in pairs}
    if len(axes) < len(pairs):
        raise SettingError("--grid names a parameter twice; list all its values in one")
    spec = model.spec(strategy, reading)
    if walk_forward:
        check_walk(train, test, score)
        check_choosable(list(axes), spec)
    settings = account.settings(reading, holdings)
    market = reading.market(prices, "Data", settings.benchmark, settings.start or settings.end)
    with counted("Runs") as progress:
        result = research.sweep(market, spec, axes, settings, **vars(running.runner(progress)))
    running.tell(result.reused)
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
