"""``PaperAccount``: the Python side of ``bt-robust paper``."""

import os
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import warn

from bt_robust import validate
from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.inputs.statements import (
    Statement,
    holdings_of,
    one_fill,
    read_statement,
    read_ticker_map,
)
from bt_robust.ledger import Delisting
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import Market, ReadOptions
from bt_robust.market.load import Source, open_prices
from bt_robust.optimize import Constraint
from bt_robust.options import check_choice
from bt_robust.paper import changes
from bt_robust.paper.brokers import manual, payments
from bt_robust.paper.brokers.slippage import slippage_of
from bt_robust.paper.brokers.statement import Terms
from bt_robust.paper.corrections import books
from bt_robust.paper.daily import opening
from bt_robust.paper.daily.price_checks import Tolerance
from bt_robust.paper.daily.run import RunReport, advance
from bt_robust.paper.daily.source import prices_of
from bt_robust.paper.order_list import order_list
from bt_robust.paper.orders import owned, present
from bt_robust.paper.setup import Setup, latest_day, source_of, storable
from bt_robust.paper.storage import database
from bt_robust.paper.storage.store import Store
from bt_robust.paper.transfers import transfer
from bt_robust.serialization import plain
from bt_robust.simulation import BacktestResult, Settings, StrategySpec
from bt_robust.simulation.backtests import check_lots
from bt_robust.simulation.result.benchmark import chosen_of
from bt_robust.simulation.settings import apply_options


class PaperAccount:
    """An account that runs a strategy forward on each day's new prices.

    It is kept in one SQLite file. Each method opens the file, does its work and closes it.

    Args:
        path: The file of an account that exists. :meth:`create` makes a new one.

    Example:
        The first run decides, and the second fills its order at the next open.

        >>> import tempfile
        >>> from pathlib import Path
        >>> from bt_robust import PaperAccount
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     account = PaperAccount.create(
        ...         Path(folder, "account.db"), "demo", "equal-weight", tickers=["IBM"], cash=2_100
        ...     )
        ...     first = account.run(as_of="2013-02-27")
        ...     second = account.run(as_of="2013-02-28")
        ...     result = account.result()
        >>> [(order.ticker, order.shares) for order in first.orders]
        [('IBM', 10)]
        >>> [(str(fill.date), fill.ticker, fill.shares) for fill in result.ledger.fills]
        [('2013-02-28', 'IBM', 10)]
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def __repr__(self) -> str:
        return f"PaperAccount({str(self.path)!r})"

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        prices: str | os.PathLike[str],
        strategy: Any = "moving-window",
        settings: Settings | None = None,
        *,
        reading: ReadOptions | None = None,
        tickers: Collection[str] | None = None,
        broker: str = "simulated",
        holdings: Any = None,
        ticker_map: Any = None,
        **options: Any,
    ) -> "PaperAccount":
        """Set up a new account. Nothing is decided until its first :meth:`run`.

        Args:
            path: The file to make. One that exists is never overwritten.
            prices: The path of a file or a folder that you keep up to date, "demo", or Yahoo
                symbols such as "yahoo:AAPL,MSFT".
            strategy: As for :func:`backtest`, by default "moving-window".
            settings: As for :func:`backtest`. Without a ``start``, the account starts on the
                latest bar of its first run.
            reading: The :class:`ReadOptions`, for prices that are ambiguous.
            tickers: The stocks to keep from the prices, by default all.
            broker: "simulated" (the default), "manual" for fills that you report with
                :meth:`fill`, or "alpaca". At Alpaca, the cash is the broker's unless it is given.
            holdings: What the account starts with, by default nothing: shares by ticker, or pairs
                of shares and cost price, or a file or a DataFrame of them. Beside holdings, the
                cash is 0 unless it is given.
            ticker_map: Tickers by ISIN or name, for ``holdings`` and for :meth:`fill`: a mapping,
                or a file of two columns. By default there is none.
            **options: Settings and parameters of the strategy, as for :func:`backtest`.
        """
        check_choice("broker", broker)
        where = source_of(prices)
        if isinstance(holdings, int) and StrategySpec.of(strategy).accepts("holdings"):
            options, holdings = options | {"holdings": holdings}, None  # a class had the name first
        own_cash = "cash" in options or (settings is not None and settings.cash != Settings.cash)
        spec, settings = apply_options(strategy, settings, options)
        if holdings is not None and not own_cash:
            settings = replace(settings, cash=0.0)
        if (
            broker == "manual"
            and settings.delisting == Delisting()
            and "delist_after" not in options
        ):
            settings = settings.changed(delist_after=None)  # no real broker pays a suspension out
        reading = reading or ReadOptions()
        if reading.actions:
            reading = replace(reading, actions=os.path.abspath(reading.actions))
        chosen = sorted(tickers) if tickers else None
        setup = Setup(
            uuid.uuid4().hex[:16], where, reading, chosen, storable(spec), settings, broker
        )
        setup = replace(setup, broker_s_cash=broker == "alpaca" and not own_cash)
        setup.check()
        with database.created(Path(path)) as connection:
            market = chosen_of(
                open_prices(where, reading, run_from=settings.start), chosen, settings.benchmark
            )
            setup, market = setup.refreshed(market, None)
            check_lots(settings, market)
            mapped, store = read_ticker_map(ticker_map), Store(connection, Path(path))
            held = holdings_of(holdings, market.tickers, reading, settings.lot_size, mapped)
            setup = opening.with_holdings(setup, held, market)
            store.put("ticker_map", mapped or None)
            setup.check_strategy(market)
            store.setup = _checked_at_broker(setup, market, opening=True)
        return cls(path)

    def run(
        self,
        as_of: Any = None,
        *,
        dry_run: bool = False,
        prices: Source | None = None,
        max_age: int | None = None,
        allow_missing: bool = False,
        accept_restated: bool = False,
        accept_broker: bool = False,
        wait: float = 30.0,
    ) -> RunReport:
        """Take in every new bar, fill waiting orders and rebalance if due, in one transaction.

        The run stops with a :class:`RunStoppedError` if the prices are too old, lack a stock on
        the one new bar or are on another scale, or if Alpaca's books differ. The flags that let
        these pass are all False by default.

        Args:
            as_of: The last date to take in, by default today.
            dry_run: If True, report what would happen, but save nothing and send no order.
            prices: Stands in for the account's own source, for this run only.
            max_age: The most calendar days by which the prices may end before ``as_of``. By
                default it is the usual gap between bars plus 3, so 4 for daily bars.
            allow_missing: Go on without a stock that has no new price.
            accept_restated: Go on although the last close that was acted on has since changed by
                over a quarter. A whole rescaled history is booked as a split.
            accept_broker: Go on although Alpaca's books differ, and adopt its shares and cash.
            wait: The seconds that purchases at Alpaca wait for the sales that pay for them, 30 by
                default.

        Returns:
            A :class:`RunReport`, with the cash, the value, the new records and the orders for the
            next open.
        """
        if max_age is not None:
            validate.whole("max_age", max_age, 0)
        validate.number("wait", wait)
        day = None if as_of is None else validate.day("as_of", as_of)
        tolerance = Tolerance(max_age, allow_missing, accept_restated)
        # Prices are loaded before the lock is taken, since a download can be slow.
        with Store.glance(self.path) as store:
            setup, known, held = store.setup, store.prices.digests(), owned(store)
        market = prices_of(setup, known, held, prices, allow_missing)
        with Store.open(self.path, write=True) as store:
            if (now := store.setup).sources != setup.sources:  # they were set meanwhile
                market = prices_of(now, known, held, prices, allow_missing)
            sync = None
            if now.broker == "alpaca":
                from bt_robust.paper.brokers.alpaca.order_sync import OrderSync

                sync = OrderSync(store, dry_run, accept_broker, wait)
            today = latest_day(day, now.settings)
            earlier, before = present(store).orders, store.state
            new, corrections, warnings = advance(store, market, today, tolerance, sync)
            if before and new.days and payments.follow_run(store, before.date):
                again = {kind: store.records(kind, before.date) for kind in ("days", "actions")}
                new = replace(new, **again)  # type: ignore[arg-type]
            if sync is not None:
                warnings += sync.trade()
            state = store.state
            if now.broker == "manual":
                warnings += manual.reminders(earlier, new)
            if state is not None and not (new.days or warnings):
                warnings = [f"no new bar: the account stays at the close of {state.date}"]
            report = RunReport(
                state.date if state else None,
                store.cash,
                store.value,
                new,
                present(store).orders,
                warnings,
                dry_run,
                sync.sent if sync else [],
                corrections,
                order_list(store, present(store).orders),
            )
            if not dry_run:
                store.commit()
        return report

    def fill(
        self,
        fills: Any = None,
        *,
        undo: bool = False,
        reading: ReadOptions | None = None,
        dry_run: bool = False,
        book_cash: bool = False,
        columns: Mapping[str, str] | None = None,
        ticker_map: Any = None,
        since: Any = None,
        skip: Collection[int] = (),
        **one: Any,
    ) -> manual.FillReport:
        """Book real fills in an account whose broker is "manual", all of them or none.

        Fills that are booked already are passed over.

        Args:
            fills: A broker's statement, or a file or a DataFrame of date, ticker, shares, price
                and fee. Shares are negative for a sale. The price is the listing's own, and the
                fee is in the account's currency. Without a fee, the account's rates are charged.
            undo: If True, take these booked fills back. The default is False.
            reading: The :class:`ReadOptions` that settle a file's dates and numbers, if they are
                unclear. By default they are read as the account's prices are.
            dry_run: If True, report how each row is read and what would be booked, but save
                nothing. The default is False.
            book_cash: If True, book the statement's dividends, tax, fees, interest and transfers
                in place of the simulated ones. The default is False.
            columns: The name or number of a field's column, such as ``{"shares": "Antal"}``, and
                the words for kinds of row, such as ``{"buy": "Osto"}``. By default they are those
                last given for the same layout, or else brokers' usual ones.
            ticker_map: Tickers by ISIN or name, as a mapping or a file of two columns. "-" leaves
                a stock out. It adds to the account's map, which is the default.
            since: Pass over rows before this date. By default none are.
            skip: The numbers of rows to pass over, by default none.
            **one: A single fill in place of ``fills``, as the keywords ``date``, ``ticker``,
                ``shares``, ``price`` and, if you like, ``fee``.

        Returns:
            A :class:`FillReport`, with the cash, holdings and orders as they then stand.
        """
        if (fills is None) == (not one):
            raise SettingError(
                "give either a table of fills, or one's date, ticker, shares and price"
            )
        with Store.open(self.path, write=True) as store:
            manual.check_account(store)
            usual, lot = store.setup.reading, store.setup.settings.lot_size
            if one:
                statement = Statement("", [one_fill(**one)])
            else:
                layouts = store.get("layouts") or []
                statement = read_statement(fills, reading, usual, lot, columns, layouts)
                store.put("layouts", statement.layouts or None)
            mapped = (store.get("ticker_map") or {}) | read_ticker_map(ticker_map)
            store.put("ticker_map", mapped or None)
            first = None if since is None else validate.day("since", since)
            terms = Terms(mapped, book_cash, first, {*skip})
            report = manual.book(store, statement, terms, undo, dry_run)
            if not dry_run:
                store.commit()
        return report

    def set(
        self,
        strategy: Any = None,
        *,
        prices: str | os.PathLike[str] | None = None,
        tickers: Collection[str] | None = None,
        reading: ReadOptions | None = None,
        limits: Sequence[Constraint] = (),
        **options: Any,
    ) -> dict[str, list[Any]]:
        """Change the setup from the next bar.

        Whatever is left out stays, also under another strategy. The broker and the opening
        holdings cannot be set. Nor, after the first run, can the cash and the start.

        Args:
            strategy: Another strategy, as for :meth:`create`.
            prices: Another source of prices, as for :meth:`create`.
            tickers: The whole list of stocks, or an empty one for all. A stock that leaves the
                list is sold.
            reading: :class:`ReadOptions`, whose given fields replace the account's.
            limits: Constraints that each take the place of the one of their kind. The option
                ``constraints`` would replace them all.
            **options: Those of :meth:`create`, and the fields of :class:`ReadOptions`, such as
                ``actions``.

        Returns:
            The old and the new value of each setting that changed, by its name.
        """
        with Store.open(self.path, write=True) as store:
            old, started = store.setup, store.state is not None
            new = changes.wished(old, started, strategy, prices, tickers, reading, options, limits)
            record, market, warnings = changes.change(store, new)
            if record.settings.keys() & {"prices", "tickers", "lot_size", "cash"}:
                _checked_at_broker(store.setup, market, opening=not started)
            store.commit()
        _warn(warnings)
        return record.settings

    def deposit(self, amount: float) -> float:
        """Add cash, which the next rebalance invests.

        Args:
            amount: The money to add, above 0.

        Returns:
            The cash that the account then has.
        """
        validate.number("the amount", amount, 0, 1e15, strict=True)
        return self._transfer(float(amount))

    def withdraw(self, amount: float) -> float:
        """Take cash out.

        If the idle cash is too little, holdings are sold, and the money is paid once they have
        been.

        Args:
            amount: The money to take out, above 0.

        Returns:
            The cash that the account then has.
        """
        validate.number("the amount", amount, strict=True)
        return self._transfer(-float(amount))

    def _transfer(self, amount: float) -> float:
        with Store.open(self.path, write=True) as store:
            warnings = transfer(store, amount)
            store.commit()
            cash = present(store).cash
        _warn(warnings)
        return cash

    def result(self) -> BacktestResult:
        """The account's whole record, as a backtest's. It reads only the account's file."""
        with Store.open(self.path) as store:
            return _result(store)

    def orders(self) -> list[OpenOrder]:
        """The orders for the next open, less what has been filled of them."""
        with Store.open(self.path) as store:
            return present(store).orders

    def status(self) -> dict[str, Any]:
        """:meth:`result` as JSON data, with the ``holdings``, the open ``orders`` and more.

        ``order_list`` has the orders in lots, with prices.
        ``owed`` waits for sales to be withdrawn. ``slippage`` is that of an outside broker's fills.
        ``corrections`` and ``changes`` list what the source and :meth:`set` have changed.
        """
        result, more = overview(self.path)
        return result.to_dict() | more


def overview(path: Path) -> tuple[BacktestResult, dict[str, Any]]:
    """An account's result, and what its status has besides, from one reading of its file."""
    with Store.open(path) as store:
        result, setup = _result(store), store.setup
        state = present(store)
        outside = setup.broker != "simulated"
        now = {
            "holdings": state.shares,
            "orders": state.orders,
            "order_list": order_list(store, state.orders),
            "prices": setup.prices,
            "broker": setup.broker,
            "owed": sum(state.owed, 0.0),
            "slippage": slippage_of(result.ledger, result.market) if outside else None,
            "corrections": store.records("corrections"),
            "changes": [
                {"date": change.date, "setting": name, "old": old, "new": new}
                for change in store.records("changes")
                for name, (old, new) in change.settings.items()
            ],
        }
    return result, plain(now)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        warn(warning, BtRobustWarning, stacklevel=3)


def _result(store: Store) -> BacktestResult:
    setup, notes, (ledger, market) = store.setup, store.warnings(), books.with_ahead(store)
    if ahead := store.ahead():
        notes.append(
            f"{len(ahead)} fills are later than the last close that was taken in, so the values "
            "since rest on their prices until a run has more"
        )
    if setup.holdings and not ledger.days:
        notes.append("the holdings are in no figure until the first run has valued them")
    if count := sum(bool(each.shares or each.cash) for each in store.records("corrections")):
        notes.append(f"{count} corrections by the source were booked; paper history lists them")
    if overdrawn := [day.date for day in ledger.days if day.cash < -0.005 and not ledger.on_margin]:
        notes.append(
            f"the cash was overdrawn on {len(overdrawn)} days from {overdrawn[0]}, which magnifies "
            "their returns"
        )
    return BacktestResult(setup.strategy, setup.settings, market, ledger, tuple(notes))


def _checked_at_broker(setup: Setup, market: Market, opening: bool) -> Setup:
    if setup.broker != "alpaca":
        return setup
    from bt_robust.paper.brokers.alpaca.admission import admitted

    return admitted(setup, market, opening)
