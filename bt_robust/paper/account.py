"""``PaperAccount``: the Python side of ``bt-robust paper``."""

import datetime as dt
import os
import uuid
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.ledger.records import Flow, Ledger
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import ReadOptions
from bt_robust.market.load import Source, anchored, open_prices
from bt_robust.paper import database
from bt_robust.paper.price_checks import Tolerance
from bt_robust.paper.run import RunReport, advance
from bt_robust.paper.setup import BROKERS, Setup, latest_day, storable
from bt_robust.paper.store import Store
from bt_robust.simulation import BacktestResult, Settings, engine
from bt_robust.simulation.backtests import check_lots, common_period
from bt_robust.simulation.benchmark import chosen_of
from bt_robust.simulation.serialization import plain
from bt_robust.simulation.settings import apply_options


class PaperAccount:
    """An account in one SQLite file. Each method opens the file, does its work and closes it."""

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
        **options: Any,
    ) -> "PaperAccount":
        """Set an account up on ``prices``: a path that is kept up to date, or "yahoo:TICKERS".

        Strategy, settings and options are as for :func:`backtest`. Without a ``start``, the
        account starts on the latest bar of its first run.
        """
        validate.choice("broker", broker, BROKERS)
        if not isinstance(prices, str | os.PathLike):
            raise SettingError('an account reads its prices from a path or from "yahoo:TICKERS"')
        spec, settings = apply_options(strategy, settings, options)
        spec = storable(spec)
        reading = reading or ReadOptions()
        if reading.actions:
            reading = replace(reading, actions=os.path.abspath(reading.actions))
        where = anchored(str(prices))
        chosen = sorted(tickers) if tickers else None
        setup = Setup(uuid.uuid4().hex[:16], where, reading, chosen, spec, settings, broker)
        if broker != "simulated" and spec.rebalances and spec.value("fill") == "close":
            raise SettingError("a broker cannot fill at a close that has passed; drop --fill close")
        if broker != "simulated" and (settings.cash_rate or settings.deposit):
            raise SettingError(
                "Alpaca's paper accounts pay no interest and take no monthly deposits; drop "
                "--cash-rate and --deposit"
            )
        with database.created(Path(path)) as connection:
            market = chosen_of(open_prices(where, reading), chosen, settings.benchmark)
            setup, market = setup.refreshed(market, None)
            Store(connection, Path(path)).setup = setup
            # A run in which nothing is decided finds bad parameters now, and not under cron.
            settings = replace(settings, benchmark=None)
            check_lots(settings, market)
            common_period(market, [spec], replace(settings, start=None, end=None))
            engine.run(market, spec, replace(settings, start=dt.date.max, end=None), dt.date.max)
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
        """Take in every new bar up to ``as_of`` (by default today), in one transaction.

        ``prices`` stands in for the account's own source, for this run. The run stops with a
        :class:`RunStoppedError` if the prices end over ``max_age`` days ago, lack a stock on the
        last bar, have been rescaled, or if the broker's books differ; the flags let each pass. At
        a broker, purchases ``wait`` that many seconds for the sales that pay for them.
        """
        if max_age is not None:
            validate.whole("max_age", max_age, 0)
        validate.number("wait", wait)
        setup = Store.setup_of(self.path)
        today = latest_day(None if as_of is None else validate.day("as_of", as_of), setup.settings)
        # Prices are loaded before the lock is taken, since a download can be slow.
        market = setup.market(prices, allow_missing)
        tolerance = Tolerance(max_age, allow_missing, accept_restated)
        with Store.open(self.path, write=True) as store:
            sync = None
            if setup.broker == "alpaca":
                from bt_robust.paper.alpaca.order_sync import OrderSync

                sync = OrderSync(store, dry_run, accept_broker, wait)
            new, notices = advance(store, market, today, tolerance, sync)
            if sync is not None:
                notices += sync.trade()
            state = store.state
            report = RunReport(
                state.date if state else None,
                store.cash,
                store.value,
                new,
                state.orders if state else [],
                notices,
                dry_run,
                sync.sent if sync else [],
            )
            if not dry_run:
                store.commit()
        return report

    def deposit(self, amount: float) -> float:
        """Add cash, which the next rebalance invests. Gives the cash there is then."""
        validate.number("the amount", amount, 0, 1e15, strict=True)
        return self._transfer(float(amount))

    def withdraw(self, amount: float) -> float:
        """Take out cash that is not invested. Gives the cash there is then."""
        validate.number("the amount", amount, strict=True)
        return self._transfer(-float(amount))

    def _transfer(self, amount: float) -> float:
        with Store.open(self.path, write=True) as store:
            state, cash = store.state, store.cash + amount
            if cash < 0 or (cash == 0 and state is None):
                raise SettingError(
                    f"the account has {store.cash:,.2f} in cash, too little to withdraw "
                    f"{-amount:,.2f}; a withdrawal sells nothing"
                )
            store.append(Ledger(flows=[Flow(state.date if state else dt.date.min, amount)]))
            if state is not None:
                store.state = replace(state, cash=cash)
            store.commit()
        return cash

    def result(self) -> BacktestResult:
        """The account's whole record, as a backtest's. It reads only the account's file."""
        with Store.open(self.path) as store:
            return _result(store)

    def orders(self) -> list[OpenOrder]:
        """The orders for the next open."""
        with Store.open(self.path) as store:
            state = store.state
        return state.orders if state else []

    def status(self) -> dict[str, Any]:
        """:meth:`result` as JSON data, with the ``holdings`` and the open ``orders``."""
        with Store.open(self.path) as store:
            result, state, setup = _result(store), store.state, store.setup
        now = {"holdings": state.shares if state else {}, "orders": state.orders if state else []}
        return result.to_dict() | plain(now | {"prices": setup.prices, "broker": setup.broker})


def _result(store: Store) -> BacktestResult:
    setup, notices = store.setup, tuple(store.notices())
    market = store.prices.market()
    return BacktestResult(setup.strategy, setup.settings, market, store.ledger(), notices)
