"""The commands of ``bt-robust paper``."""

import datetime as dt
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    Strategy,
    option,
)
from bt_robust.cli.registration import Answer
from bt_robust.errors import BtRobustError, SettingError

if TYPE_CHECKING:
    from bt_robust.paper import PaperAccount

File = Annotated[Path, typer.Argument(metavar="ACCOUNT", help="The account's file.")]
Amount = Annotated[float, typer.Argument(metavar="AMOUNT", help="In the account's currency.")]
TickerMap = Annotated[
    Path | None, option("A file of ISINs or names and their tickers. The account remembers it.")
]


def init(
    file: File,
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    strategy: Strategy = "moving-window",
    broker: Annotated[
        str, option("Who fills the orders. With manual, you place them yourself.")
    ] = "simulated",
    holdings: Holdings = None,
    ticker_map: TickerMap = None,
) -> Answer:
    """Create an account. Without --start, it starts on the latest bar of its first run."""
    from bt_robust.cli import schedule, terminal
    from bt_robust.paper import PaperAccount
    from bt_robust.simulation import Settings

    given = account.given(reading)
    settings = Settings().changed(**given)
    if holdings and broker != "alpaca":
        given.setdefault("cash", 0.0)  # and not that of a --market
    created = PaperAccount.create(
        file,
        prices,
        model.spec(strategy, reading),
        settings,
        reading=reading.options(),
        tickers=reading.chosen(),
        broker=broker,
        holdings=parsing.holdings(holdings),
        ticker_map=ticker_map,
        **{name: given[name] for name in ("cash", "delist_after") if name in given},
    )
    lines = [
        f"Created {file}, with {created.result().cash:,.2f} in cash.",
        *schedule.instructions(file, alpaca=broker == "alpaca"),
    ]
    return Answer(created.status, lambda: terminal.say(lines))


def run(
    file: File,
    as_of: Annotated[str | None, option("Act as on this day; by default today.")] = None,
    dry_run: Annotated[bool, option("Save and send nothing.")] = False,
    prices: Annotated[str | None, option("Read these prices, for this run only.")] = None,
    max_age: Annotated[
        int | None, option("The days after which prices are stale. By default, 4 for daily bars.")
    ] = None,
    allow_missing: Annotated[bool, option("Go on although a stock's prices have stopped.")] = False,
    accept_restated: Annotated[bool, option("Go on although past closes were rescaled.")] = False,
    accept_broker: Annotated[bool, option("Take the broker's positions and cash as true.")] = False,
    wait: Annotated[float, option("Seconds that purchases wait for sales at a broker.")] = 30.0,
    orders: Annotated[
        Path | None, option("Write the orders to this CSV file. Fills entered in it are kept.")
    ] = None,
) -> Answer:
    """Take in new bars, fill yesterday's orders, rebalance if due, and print the next orders."""
    from bt_robust.cli import terminal, views
    from bt_robust.report import order_file

    if orders is not None:
        entered = order_file.entered(orders).rows  # another kind of file is refused before the run
        terminal.warn(_unbooked(file, orders) if entered else [])
    done = _open(file).run(
        as_of,
        dry_run=dry_run,
        prices=prices,
        max_age=max_age,
        allow_missing=allow_missing,
        accept_restated=accept_restated,
        accept_broker=accept_broker,
        wait=wait,
    )
    notes = [f"on {entry.date}, {entry.note}" for entry in done.new.rebalances if entry.note]
    terminal.warn([*done.notices, *notes])
    if orders is not None:
        terminal.note(order_file.write(done.orders, orders))
    return Answer(done.to_dict, lambda: views.paper_run(done))


def _unbooked(file: Path, orders: Path) -> list[str]:
    """A warning if fills were entered in the file of orders, and have not been booked."""
    try:
        tried = _open(file).fill(orders, dry_run=True)
    except BtRobustError:  # the account takes no fills
        return []
    if not (tried.booked or tried.refusal):
        return []
    return [
        f"{orders} has fills that are not booked, so these orders may repeat them; run bt-robust "
        "paper fill first"
    ]


def fill(
    file: File,
    fills: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A broker's statement, or date, ticker, shares, price and fee."
        ),
    ] = None,
    date: Annotated[str | None, option("The day of one fill. By default, today.")] = None,
    ticker: Annotated[str | None, option("The fill's stock.")] = None,
    shares: Annotated[float | None, option("The fill's shares, negative for a sale.")] = None,
    price: Annotated[float | None, option("The fill's price per share.")] = None,
    fee: Annotated[
        float | None, option("The fill's fee and tax. By default, the account's.")
    ] = None,
    undo: Annotated[bool, option("Take these fills back.")] = False,
    dry_run: Annotated[bool, option("Show how each row is read, and save nothing.")] = False,
    book_cash: Annotated[
        bool, option("Book the file's dividends, tax, fees, interest and transfers too.")
    ] = False,
    columns: Annotated[
        str | None,
        option("The file's columns, such as shares=Antal,buy=Osto. The account remembers them."),
    ] = None,
    ticker_map: TickerMap = None,
    since: Annotated[str | None, option("Pass over rows before this date.")] = None,
    skip: Annotated[str | None, option("Pass over these rows, such as 12,15.")] = None,
    date_order: Annotated[
        str | None, option("How to read the file's dates. By default it is detected.")
    ] = None,
    decimal: Annotated[
        str | None, option("The file's decimal mark. By default it is detected.")
    ] = None,
    encoding: Annotated[
        str | None, option("The file's encoding, such as cp1252. By default it is detected.")
    ] = None,
    timezone: Annotated[str | None, option("The exchange's time zone, for times in UTC.")] = None,
) -> Answer:
    """Book your real fills in an account with --broker manual. Each is booked once."""
    from bt_robust.cli import statements, terminal
    from bt_robust.market import ReadOptions

    one: dict[str, Any] = {
        "date": date,
        "ticker": ticker,
        "shares": shares,
        "price": price,
        "fee": fee,
    }
    one = {name: value for name, value in one.items() if value is not None}
    one = one and {"date": dt.date.today(), **one}
    reading = ReadOptions(date_order, decimal, encoding, timezone)
    if not re.fullmatch(r"[\d, ]*", skip or ""):
        raise SettingError(f"--skip takes the numbers of rows, such as 12,15, not {skip!r}")
    done = _open(file).fill(
        fills,
        undo=undo,
        reading=reading,
        dry_run=dry_run,
        book_cash=book_cash,
        columns=parsing.columns(columns) if columns else None,
        ticker_map=ticker_map,
        since=since,
        skip=[*map(int, re.findall(r"\d+", skip or ""))],
        **one,
    )
    terminal.warn(done.notices)
    return Answer(done.to_dict, lambda: statements.show(done, undo))


def set_(
    file: File,
    reading: Reading,
    account: Account,
    model: Model,
    strategy: Annotated[str | None, option(STRATEGIES)] = None,
    prices: Annotated[str | None, option("A file or a folder, or yahoo:AAPL,MSFT.")] = None,
) -> Answer:
    """Change what init set, from the next bar. A ticker that leaves --tickers is sold.

    An option that you leave out keeps its value. The defaults below are those of a new account.
    """
    from bt_robust.cli import terminal, views
    from bt_robust.paper.storage.store import Store
    from bt_robust.simulation import StrategySpec

    name, own = (None, {}) if strategy is None else parsing.one_strategy(strategy)
    with Store.glance(file) as store:
        spec = StrategySpec.of(name or store.setup.strategy)
    params = model.params([spec], reading) | own
    changed = _open(file).set(
        name,
        prices=prices,
        tickers=None if reading.tickers is None else reading.chosen(),
        reading=reading.options(),
        limits=params.pop("constraints") if model.bound or model.group else (),
        **account.given(reading) | params,
    )
    rows = [{"setting": name, "old": old, "new": new} for name, (old, new) in changed.items()]

    def show() -> None:
        views.changes("From the next bar", rows)
        terminal.say([] if rows else ["Nothing was changed."])

    return Answer(lambda: {"changes": rows}, show)


def status(file: File) -> Answer:
    """The account's value, holdings against targets, open orders and figures."""
    from bt_robust.cli import views
    from bt_robust.paper.account import overview

    result, more = overview(file)
    return Answer(lambda: result.to_dict() | more, lambda: views.account(result, more))


def history(file: File) -> Answer:
    """Every daily value, decision, corporate action, fill, transfer, correction and change."""
    from bt_robust.cli import views
    from bt_robust.paper.account import overview

    result, now = overview(file)
    more = {name: now[name] for name in ("corrections", "changes")}

    def show() -> None:
        views.records("Values", result.ledger.days, ["date", "cash", "value"])
        placed = [
            {"date": entry.date, "ticker": ticker, "shares": shares}
            for entry in result.ledger.rebalances
            for ticker, shares in entry.orders.items()
        ]
        views.records("Orders", placed, ["date", "ticker", "shares"])
        views.history(result.ledger)
        flows = [
            vars(f) | {"date": "start"} if f.date.year == 1 else f for f in result.ledger.flows
        ]
        views.records("Deposits and withdrawals", flows, ["date", "amount", "kind"])
        views.corrections(more["corrections"])
        views.changes("Changed settings", more["changes"])

    return Answer(lambda: result.ledger.to_json() | more, show)


def report(file: File, output: Output) -> Answer:
    """Write the account's report. By default it is a web page beside the account's file."""
    from bt_robust.paper.account import overview
    from bt_robust.report.account import Standing

    result, more = overview(file)
    output = Output(output.report or file.with_name(f"{file.name}.html"), output.csv)
    model = result.strategy.file is None  # reading an account runs no code
    output.write(Standing(result, more), model)
    return Answer(lambda: {"report": str(output.report), **result.to_dict(False)}, lambda: None)


def deposit(file: File, amount: Amount) -> Answer:
    """Add cash, which the next rebalance invests. It is no return."""
    return _cash(file, _open(file).deposit(amount))


def withdraw(file: File, amount: Amount) -> Answer:
    """Take cash out, and sell to raise it if need be. It is no loss."""
    return _cash(file, _open(file).withdraw(amount))


def _cash(file: Path, cash: float) -> Answer:
    from bt_robust.cli import terminal, views
    from bt_robust.paper.order_list import order_list
    from bt_robust.paper.orders import present
    from bt_robust.paper.storage.store import Store

    with Store.glance(file) as store:
        state = present(store)
        listed = order_list(store, state.orders)
    now = {"owed": sum(state.owed, 0.0), "order_list": listed, "slippage": None}

    def show() -> None:
        terminal.say([f"The account has {cash:,.2f} in cash."])
        if now["owed"]:
            views.paper_status(now)

    return Answer(lambda: {"cash": cash, "owed": now["owed"]}, show)


def _open(file: Path) -> "PaperAccount":
    from bt_robust.paper import PaperAccount

    return PaperAccount(file)
