"""The commands of ``bt-robust paper``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bt_robust.cli.options import Account, Model, Output, Prices, Reading, Strategy, option
from bt_robust.cli.registration import Answer

if TYPE_CHECKING:
    from bt_robust.paper import PaperAccount

File = Annotated[Path, typer.Argument(metavar="ACCOUNT", help="The account's file.")]
Amount = Annotated[float, typer.Argument(metavar="AMOUNT", help="In the prices' currency.")]


def init(
    file: File,
    prices: Prices,
    reading: Reading,
    account: Account,
    model: Model,
    strategy: Strategy = "moving-window",
    broker: Annotated[str, option("simulated, or alpaca for its paper account.")] = "simulated",
) -> Answer:
    """Create an account. Without --start, it starts on the latest bar of its first run."""
    from bt_robust.cli import terminal
    from bt_robust.paper import PaperAccount

    created = PaperAccount.create(
        file,
        prices,
        model.spec(strategy, reading),
        account.settings(reading),
        reading=reading.options(),
        tickers=reading.chosen(),
        broker=broker,
    )
    lines = [f"Created {file}. After each close, run: bt-robust paper run {file}"]
    return Answer(created.status, lambda: terminal.say(lines))


def run(
    file: File,
    as_of: Annotated[str | None, option("Act as on this day; by default today.")] = None,
    dry_run: Annotated[bool, option("Save and send nothing.", "--dry-run")] = False,
    prices: Annotated[str | None, option("Read these prices, for this run only.")] = None,
    max_age: Annotated[int | None, option("Days after which prices are stale: 4 if daily.")] = None,
    allow_missing: Annotated[
        bool, option("Go on although a stock's prices have stopped.", "--allow-missing")
    ] = False,
    accept_restated: Annotated[
        bool, option("Go on although past closes were rescaled.", "--accept-restated")
    ] = False,
    accept_broker: Annotated[
        bool, option("Take the broker's positions and cash as true.", "--accept-broker")
    ] = False,
    wait: Annotated[float, option("Seconds that purchases wait for sales at a broker.")] = 30.0,
) -> Answer:
    """Take in new bars, fill yesterday's orders, rebalance if due, and print the next orders."""
    from bt_robust.cli import terminal, views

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
    return Answer(done.to_dict, lambda: views.paper_run(done))


def status(file: File) -> Answer:
    """The account's figures, holdings and open orders."""
    from bt_robust.cli import terminal, views

    account = _open(file)

    def show() -> None:
        result = account.result()
        terminal.warn(result.warnings)
        views.backtest(result)
        terminal.say([""])
        held = result.by_stock.loc[
            result.by_stock["shares"] != 0, ["shares", "value", "unrealised"]
        ]
        if len(held):
            terminal.table(f"Holdings, and {result.cash:,.2f} in cash", held)
        views.orders(account.orders())

    return Answer(account.status, show)


def history(file: File) -> Answer:
    """Every daily value, decision, corporate action, fill, deposit and withdrawal."""
    from bt_robust.cli import views

    result = _open(file).result()

    def show() -> None:
        views.records("Values", result.ledger.days, ["date", "cash", "value"])
        placed = [
            {"date": entry.date, "ticker": ticker, "shares": shares}
            for entry in result.ledger.rebalances
            for ticker, shares in entry.orders.items()
        ]
        views.records("Orders", placed, ["date", "ticker", "shares"])
        views.history(result.ledger)
        views.records("Deposits and withdrawals", result.ledger.flows, ["date", "amount"])

    return Answer(result.ledger.to_json, show)


def report(file: File, output: Output) -> Answer:
    """Write the account's HTML report, by default beside it."""
    result = _open(file).result()
    output = Output(output.report or file.with_name(f"{file.name}.html"), output.csv)
    output.write(result, model=result.strategy.file is None)  # reading an account runs no code
    return Answer(lambda: {"report": str(output.report), **result.to_dict(False)}, lambda: None)


def deposit(file: File, amount: Amount) -> Answer:
    """Add cash, which the next rebalance invests. It is no return."""
    return _cash(_open(file).deposit(amount))


def withdraw(file: File, amount: Amount) -> Answer:
    """Take out cash that is not invested. It is no loss."""
    return _cash(_open(file).withdraw(amount))


def _cash(cash: float) -> Answer:
    return Answer(lambda: {"cash": cash}, lambda: print(f"The account has {cash:,.2f} in cash."))


def _open(file: Path) -> "PaperAccount":
    from bt_robust.paper import PaperAccount

    return PaperAccount(file)
