"""The command ``bt-robust outlook``."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bt_robust import parsing
from bt_robust.cli.options import STRATEGIES, Account, Holdings, Model, Output, Reading, option
from bt_robust.cli.registration import Answer
from bt_robust.errors import SettingError

if TYPE_CHECKING:
    from bt_robust.research import Outlook
    from bt_robust.research.outlooks.result import Question
    from bt_robust.simulation import StrategySpec

_DATES = "Lehman=2008-09-12:2008-11-20"


def outlook(
    prices: Annotated[
        str,
        typer.Argument(
            metavar="PRICES",
            help='A file or a folder, "demo", yahoo:AAPL,MSFT, or a paper account\'s file.',
            show_default=False,
        ),
    ],
    reading: Reading,
    account: Account,
    model: Model,
    output: Output,
    holdings: Holdings = None,
    strategy: Annotated[
        str | None, option(f"Look ahead from this strategy's weights today. {STRATEGIES}")
    ] = None,
    years: Annotated[float, option("How many years to look ahead.")] = 10,
    goal: Annotated[float | None, option("Give the chance of ending with this amount.")] = None,
    dates: Annotated[list[str] | None, option(f"Replay this period too: {_DATES}.")] = None,
    stand_ins: Annotated[
        str | None, option("A stock whose returns stand in before another's first price: FB=GOOG.")
    ] = None,
    annual_return: Annotated[
        float | None, option("Centre the range on this return. By default, the history's.")
    ] = None,
    inflation: Annotated[
        float, option("Show amounts in today's money, at this annual rate.")
    ] = 0.0,
    paths: Annotated[int, option("The number of random paths to draw.")] = 10_000,
) -> Answer:
    """Replay a portfolio through its worst past periods, and give a range for the coming years."""
    from bt_robust.cli import terminal, views
    from bt_robust.research.outlooks.result import Question
    from bt_robust.research.outlooks.run import outlook_of
    from bt_robust.simulation import Settings

    pairs = (
        parsing.pair("--stand-ins", text, "FB=GOOG") for text in parsing.names(stand_ins or "")
    )
    others = {ticker: other.strip() for ticker, other in pairs}
    periods = dict(map(_period, dates or []))
    seed = model.seed or 0
    question = Question(years, goal, periods, others, annual_return, inflation, paths, seed)
    spec, given = _spec(strategy, model, reading), account.given(reading)
    if _is_account(prices):
        unused = {"holdings": holdings, "end": given.get("end")} | vars(reading)
        if flags := [name for name, value in unused.items() if value is not None]:
            flag = flags[0].replace("_", "-")
            raise SettingError(f"--{flag} does not apply to an account, which has its own")
        result = _of_account(Path(prices), spec, given, question)
    else:
        if holdings:
            given.setdefault("cash", 0.0)  # and not that of a --market
        settings = Settings().changed(**given)
        market = reading.market_for(prices, settings, None)
        result = outlook_of(market, spec, settings, parsing.holdings(holdings), question)
    terminal.warn(result.warnings)
    output.write(result)
    return Answer(result.to_dict, lambda: views.outlook(result))


def _period(text: str) -> tuple[str, list[str]]:
    """NAME=START:END, or START:END under its own name."""
    name, _, span = text.rpartition("=")
    if span.count(":") != 1:
        raise SettingError(f"--dates takes the form {_DATES}, not {text!r}")
    return name.strip() or span.replace(":", " to "), span.strip().split(":")


def _spec(strategy: str | None, model: Model, reading: Reading) -> "StrategySpec | None":
    """The strategy, if any. ``--seed`` is the outlook's own, and also a strategy's that has one."""
    from bt_robust.research.outlooks.run import strategy_for
    from bt_robust.simulation import StrategySpec

    unseeded = replace(model, seed=None)
    given = [name for name, value in vars(unseeded).items() if value is not None]
    if (strategy := strategy_for(strategy, given)) is None:
        return None
    seeded = StrategySpec.of(parsing.one_strategy(strategy)[0]).accepts("seed")
    return (model if seeded else unseeded).spec(strategy, reading)


def _is_account(path: str) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(15) == b"SQLite format 3"


def _of_account(
    path: Path, spec: "StrategySpec | None", given: dict[str, Any], question: "Question"
) -> "Outlook":
    """The outlook at an account's last close, on the whole history of its source of prices."""
    from bt_robust.paper.daily.source import prices_of
    from bt_robust.paper.orders import owned, present
    from bt_robust.paper.storage.store import Store
    from bt_robust.research.outlooks.run import outlook_of

    with Store.glance(path) as store:
        setup, known, held = store.setup, store.prices.digests(), owned(store)
        now, last = present(store), store.state.date if store.state else None
        stored = store.prices.market(2).listed.last_close.iloc[-1] if last else None
    if spec is None and not any(now.shares.values()):
        why = ", since its orders have not filled yet" if now.orders else ""
        raise SettingError(f"the account holds no stock{why}; give --weights or --strategy")
    setup, market = setup.refreshed(prices_of(setup, known, held), last)
    cash = given.pop("cash", now.cash - sum(now.owed))
    settings = replace(setup.settings, start=None, end=last).changed(**given, cash=max(cash, 0.0))
    result = outlook_of(market, spec, settings, now.shares, question, loan=max(-cash, 0.0))
    if stored is not None:
        moved = market.between(None, last).listed.last_close.iloc[-1] / stored - 1
        if changed := [ticker for ticker in now.shares if abs(moved[ticker]) > 0.05]:
            raise SettingError(
                f"the source's close of {changed[0]} on {last} is no longer the account's; do "
                "bt-robust paper run first"
            )
    if spec is None and now.orders:
        result.warnings.append("the account's open orders are not counted until they fill")
    return result
