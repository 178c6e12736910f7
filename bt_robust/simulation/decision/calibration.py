"""Calibrating a single decision's loss bound, by a backtest up to its date."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import Any

from bt_robust.audit.replay import market_days
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.state import Calibration
from bt_robust.market import Market
from bt_robust.progress import step
from bt_robust.rebalancing.schedule import Schedule
from bt_robust.rebalancing.snapshot import pace
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.drivers.resuming import Running
from bt_robust.simulation.result import losses
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

RECENT, FEW = 36, 20
"""Without a limit, ``RECENT`` periods calibrate the bound. Under ``FEW`` brings a warning."""


@dataclass(frozen=True)
class Past:
    """A backtest's final ``calibration``, its loss ``record``, and ``warnings`` on it."""

    calibration: Calibration | None = None
    record: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)


def calibrated(market: Market, spec: StrategySpec, settings: Settings) -> Past:
    """Run the strategy from ``settings.start`` to the market's last date."""
    dates, start, rate = market.dates, settings.start or dt.date.min, settings.cash_rate
    limited = any(spec.reads(name) and spec.value(name) for name in ("max_loss", "drawdown_limit"))
    if not limited:
        period = Schedule(spec.value("rebalance")).holding_period(pace(market_days(market)))
        start = max(start, dates[max(len(dates) - 1 - round(RECENT * period), 0)].date())
    if isinstance(rate, CashRate) and rate.first > start:
        rate = 0.0  # without interest, losses are a little larger
    last, ended = dates[-1].date(), []

    def after_bar(running: Running) -> None:
        if running.rebalancer is not None and running.account.tape.date == last:
            ended.append(running.rebalancer.trader.bound.state)

    try:
        plain = replace(settings, start=start, deposit=0.0, cash_rate=rate)
        with step("calibrating the loss bound"):
            ledger = engine.run(market, spec, plain, start, after_bar)
    except Exception as error:  # a strategy need not work on earlier dates
        return Past(warnings=[f"the loss bound is not calibrated, as the backtest failed: {error}"])
    record = losses.record_of(ledger.rebalances)
    count = record["periods"] if record else 0
    few = [f"the loss limit is calibrated on only {count} periods; give a longer history"]
    calibration = Calibration(ended[-1].multiple, reserve=ended[-1].reserve, bars=ended[-1].bars)
    return Past(calibration, record, few if limited and count < FEW else [])
