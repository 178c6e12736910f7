"""The commands that study history."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bt_robust import parsing
from bt_robust.cli.options import (
    FORMATS,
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
from bt_robust.options import choices


def demo(
    report: Annotated[Path, option(f"Write the report here. {FORMATS}")] = Path(
        "bt-robust-demo.html"
    ),
) -> Answer:
    """Compare four robust strategies with three baselines, on five US stocks from 2001 to 2013."""
    from bt_robust.cli import terminal

    output, account = Output(report), Account(market="us", commission=0.001)
    terminal.note("Prices: Quandl WIKI (public domain). AAPL's fall of 52% on 2000-09-29 is real.")
    terminal.note("Commission: 0.1% of every trade.")
    robust = [
        "robust-momentum",
        "robust-momentum,drawdown_limit=0.15",
        "recommended",
        "moving-window",
    ]
    return compare(["demo"], Reading(), account, Model(), output, Running(), robust)


def optimize(
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    strategy: Strategy = "moving-window",
    date: Annotated[str | None, option("Decide at this day's close. By default, the last.")] = None,
    holdings: Holdings = None,
    calibrate: Annotated[bool, option("Run a backtest first, to calibrate the loss bound.")] = True,
) -> Answer:
    """Show what to buy and sell on one date, and why."""
    from bt_robust.cli import terminal, views
    from bt_robust.simulation.decision.decide import decision_of

    spec, settings = model.spec(strategy, reading), account.settings(reading)
    held = parsing.holdings(holdings)
    if held and account.cash is None:
        terminal.warn([f"without --cash, {settings.cash:,.0f} in cash is added to the holdings"])
    market = reading.market_for(prices, replace(settings, start=None), date=date)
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
    market = reading.market_for(prices, settings)
    return _answer(simulation.backtest(market, spec, settings), output, views.backtest)


def compare(
    prices: Annotated[
        list[str],
        typer.Argument(
            metavar="PRICES...",
            help="One market or several. Each may have its own options: a.csv,lookback=5y.",
            show_default=False,
        ),
    ],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    running: Running,
    strategy: Annotated[
        list[str] | None,
        option(f"{STRATEGIES} Repeat it for each. Default: moving-window and bootstrap."),
    ] = None,
    baselines: Annotated[
        bool, option("Also run equal-weight, min-variance and mean-variance.")
    ] = True,
    twins: Annotated[
        bool, option("Also run each robust strategy without its uncertainty set.")
    ] = False,
    draws: Annotated[
        int | None, option("Compare on this many random draws of stocks and dates.")
    ] = None,
    draw_stocks: Annotated[
        int | None, option("The number of stocks in a draw. By default, half.")
    ] = None,
    draw_length: Annotated[
        str | None, option("The length of a draw: bars, or such as 5y. By default, half.")
    ] = None,
    confidence: Annotated[float, option("The confidence needed to name a winner.")] = 0.95,
    trials: Annotated[
        int | None,
        option(
            "How many settings you tried in all, for the deflated Sharpe ratio. "
            "By default, the strategies here."
        ),
    ] = None,
    holdings: Holdings = None,
) -> Answer:
    """Run strategies on the same data, dates and costs, and say how much may be luck."""
    from bt_robust import research
    from bt_robust.cli import markets, views
    from bt_robust.research.comparison.run import Design, compared
    from bt_robust.research.pooling.draws import Draws

    if stray := [
        name for name in prices if name in choices("strategy") and not Path(name).exists()
    ]:
        raise SettingError(f"{stray[0]} is a strategy, and no prices; write --strategy {stray[0]}")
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
    grid: Annotated[
        list[str], option("A parameter and its values: risk_aversion=5,50,100. Repeat it for more.")
    ],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    running: Running,
    strategy: Strategy = "moving-window",
    walk_forward: Annotated[
        bool, option("Also run a walk-forward test, which picks settings on past prices only.")
    ] = False,
    train: Annotated[
        int, option("The history on which the walk-forward test scores the settings.")
    ] = 252,
    test: Annotated[int, option("How long the walk-forward test keeps each pick.")] = 63,
    score: Annotated[str, option("The figure by which the walk-forward test picks.")] = "sharpe",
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
    market = reading.market_for(prices, settings)
    with counted("Runs") as progress:
        result = research.sweep(market, spec, axes, settings, **vars(running.runner(progress)))
    running.tell(result.reused)
    result = result.with_walk(train, test, score) if walk_forward else result
    return _answer(result, output, views.sweep)


def _answer(result: Any, output: Output, view: Any) -> Answer:
    from bt_robust.cli import terminal

    terminal.warn(result.warnings)
    output.write(result)
    return Answer(result.to_dict, lambda: view(result))
