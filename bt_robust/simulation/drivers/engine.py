"""One run, by whichever driver suits: for backtests, sweeps, decisions and paper accounts."""

import datetime as dt
import logging
import threading
from functools import cache

from threadpoolctl import ThreadpoolController

from bt_robust.errors import SettingError
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.simulation.drivers.arrays import run_on_arrays
from bt_robust.simulation.drivers.cerebro import run_in_cerebro
from bt_robust.simulation.drivers.resuming import AfterBar, Prepare
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading.subclasses import NeedsCerebro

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

    ``after_bar`` is called once each bar has been decided and valued. If the strategy turns out
    to need Cerebro, the run starts again there, and so do these calls. ``prepare`` may give the
    account opening holdings or a broker's fills, which the ledger then does not list.
    """
    # One thread is fastest on matrices this small, and gives the same bits on any machine size.
    with _ONE_AT_A_TIME, _blas().limit(limits=1):
        if settings.engine != "backtrader":
            try:
                return run_on_arrays(market, spec, settings, after_bar, prepare).since(since)
            except NeedsCerebro as reason:
                why = f"{spec.name} needs Cerebro, because {reason}"
            if settings.engine == "arrays":
                raise SettingError(f"{why}; use --engine auto or backtrader")
            _log.info(why)
        return run_in_cerebro(market, spec, settings, since, after_bar, prepare).since(since)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
