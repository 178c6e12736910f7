"""The commands that get and check prices."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bt_robust.cli.options import Prices, Reading, option
from bt_robust.cli.progress import counted
from bt_robust.cli.registration import Answer


def fetch(
    tickers: Annotated[list[str], typer.Argument(help="Yahoo symbols, or idx-banks.")],
    start: Annotated[str | None, option("The first day. By default, the start of 2000.")] = None,
    end: Annotated[str | None, option("The last day. By default, the last close.")] = None,
    output: Annotated[Path | None, option("Also write the prices to this CSV file.")] = None,
    cache: Annotated[
        Path | None, option("The folder of the cache. By default, the user's.")
    ] = None,
) -> Answer:
    """Download prices as traded, with splits and dividends, from Yahoo into the cache."""
    from bt_robust import market as markets
    from bt_robust.cli import terminal
    from bt_robust.market.findings import summarise
    from bt_robust.market.writing import write_prices
    from bt_robust.market.yahoo.symbol_lists import symbols_of

    symbols = symbols_of(tickers)
    with counted("Tickers") as progress:

        def fetched(symbol: str) -> None:
            progress(symbols.index(symbol) + 1, len(symbols))

        market = markets.fetch(symbols, start, end, cache=cache, progress=fetched)
    terminal.warn(summarise(market.findings), "Data")
    if output is not None:
        write_prices(market, output)
        terminal.note(f"Wrote the prices to {output}")
    return _overview(market, in_full=False)


def check(prices: Prices, reading: Reading) -> Answer:
    """List what was read from the prices: every corporate action and every warning."""
    return _overview(reading.market(prices, label=None), in_full=True)


def _overview(market: Any, in_full: bool) -> Answer:
    from bt_robust.cli import terminal
    from bt_robust.market.findings import TITLES
    from bt_robust.report.formatting import stocks_table
    from bt_robust.serialization import plain

    stocks = stocks_table(market)

    def show() -> None:
        terminal.table(f"{len(stocks)} stocks on {len(market.dates)} dates", stocks)
        if in_full and market.columns:
            terminal.say(["Columns"], "bold")
            terminal.say(_columns(market))
        if in_full and len(market.actions):
            terminal.table("Corporate actions", market.actions.rename(columns={"value": "size"}))
        for kind, title in TITLES.items() if in_full else ():
            if found := [f"  {each}" for each in market.findings if each.kind == kind]:
                terminal.say([title.capitalize()], "bold")
                terminal.say(found)

    found = {"stocks": stocks, "actions": market.actions, "findings": market.findings}
    return Answer(lambda: plain(found | {"columns": market.columns}), show)


def _columns(market: Any) -> list[str]:
    """What was used and ignored, once for all the files that have the same columns."""
    from bt_robust.validate import listing

    sources: dict[tuple[str, str], list[str]] = {}
    for use in market.columns:
        used = [name if name.lower() == f else f"{name} as {f}" for name, f in use.used.items()]
        said = (listing(used, 16), listing(use.ignored, 40) or "none")
        sources.setdefault(said, []).append(Path(use.source).name)
    return [
        line
        for (used, ignored), names in sources.items()
        for line in (f"  {listing(names, 3)}", f"    used: {used}", f"    ignored: {ignored}")
    ]
