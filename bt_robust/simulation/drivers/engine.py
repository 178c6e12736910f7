"""One run, by whichever driver suits: for backtests, sweeps, decisions and paper accounts."""

import datetime as dt
import gc
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from bt_robust.errors import NeedsCerebro, SettingError
from bt_robust.ledger.account import Account
from bt_robust.ledger.market_tape import write_blocks
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.progress import step
from bt_robust.simulation.drivers.arrays import open_account, run_on_arrays, started
from bt_robust.simulation.drivers.resuming import AfterBar, Prepare, Running
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

_log = logging.getLogger("bt_robust")

_ONE_AT_A_TIME = threading.RLock()
"""The limit on BLAS threads is the whole process's, so runs in several threads take turns."""


def run(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    since: dt.date,
    after_bar: AfterBar | None = None,
    prepare: Prepare | None = None,
) -> Ledger:
    """Run a strategy that decides from ``settings.start``, and give the records from ``since``.

    ``after_bar`` is called once each bar has been decided and valued, at the latest from the bar
    before ``since``. If the strategy turns out
    to need Cerebro, the run starts again there, and so do these calls. ``prepare`` may give the
    account opening holdings or a broker's fills, which the ledger then does not list.
    """
    spec = spec.beside(settings.benchmark, market.tickers).tracking(settings.benchmark, market)
    with step(spec.name) as running:

        def prepared(account: Account) -> None:
            running.position = lambda: f"at {account.tape.date}" if account.tape.bar >= 0 else ""
            if prepare is not None:
                prepare(account)

        on_arrays = partial(run_on_arrays, market, spec, settings, since, after_bar, prepared)
        ledger = _by_a_driver(on_arrays, market, spec, settings, since, after_bar, prepared)
    return ledger.since(since)  # type: ignore[no-any-return]


def at_last_close(
    market: Market, spec: StrategySpec, settings: Settings, act: AfterBar | None = None
) -> None:
    """Start a strategy, which checks its parameters, and call ``act`` at the market's last close.

    Nothing is decided or traded before. Only a class that needs Cerebro is run through the bars.
    """
    engine = "arrays" if spec.is_plan else settings.engine
    idle, last = replace(settings, start=dt.date.max, end=None, engine=engine), market.dates[-1]

    def on_arrays() -> None:
        with started(spec, idle, account := open_account(market, idle)) as (running, _):
            if act is not None:
                for dates, _ in write_blocks(market, account.tape):
                    if dates:
                        account.tape.advance(len(dates))
                act(running)

    def after_bar(running: Running) -> None:
        if act is not None and running.account.tape.date == last.date():
            act(running)

    _by_a_driver(on_arrays, market, spec, idle, dt.date.max, after_bar, None)


def _by_a_driver(
    on_arrays: Callable[[], Any], market: Market, spec: StrategySpec, settings: Settings, *more: Any
) -> Any:
    # One thread is fastest on matrices this small, and gives the same bits on any machine size.
    with _ONE_AT_A_TIME, _blas().limit(limits=1), _rare_collections():
        if settings.engine != "backtrader":
            try:
                return on_arrays()
            except NeedsCerebro as reason:
                why = f"{spec.name} needs Cerebro, because {reason}"
            if settings.engine == "arrays":
                raise SettingError(f"{why}; use --engine auto or backtrader")
            _log.info(why)
        from bt_robust.simulation.drivers.cerebro import run_in_cerebro

        return run_in_cerebro(market, spec, settings, *more)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A run keeps its many records, so Python's usual searches for garbage would find little."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 50_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
