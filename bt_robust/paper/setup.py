"""What an account is set up with."""

import datetime as dt
import inspect
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bt_robust import durations
from bt_robust.errors import BtRobustError, SettingError
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.tape import MEMORY
from bt_robust.market import Market, ReadOptions
from bt_robust.market.load import anchored
from bt_robust.rebalancing.universe import Universe
from bt_robust.serialization import decode, encode, fields_of
from bt_robust.simulation import Settings, StrategySpec
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.result.benchmark import Benchmark, set_apart
from bt_robust.trading.inputs import cash_rate_of, read_forecasts, universe_of
from bt_robust.uncertainty import Forecasts

BROKERS = ("simulated", "manual", "alpaca")


@dataclass(frozen=True)
class Setup:
    """``prices`` is a path or "yahoo:TICKERS". ``identity`` is part of each order id.

    ``holdings`` has the opening shares and their cost price, if known, by ticker. ``retired`` are
    the tickers that were removed. With ``broker_s_cash``, the opening cash is still to be read.
    """

    identity: str
    prices: str
    reading: ReadOptions
    tickers: list[str] | None
    strategy: StrategySpec
    settings: Settings
    broker: str
    holdings: dict[str, list[Any]] = field(default_factory=dict)
    retired: list[str] = field(default_factory=list)
    broker_s_cash: bool = False

    @property
    def sources(self) -> tuple[Any, ...]:
        """What decides which prices are loaded."""
        return self.prices, self.reading, self.tickers, self.retired

    def check(self) -> None:
        """Refuse what the broker cannot do."""
        spec, settings = self.strategy, self.settings
        if self.broker != "simulated" and spec.rebalances and spec.value("fill") == "close":
            raise SettingError("a broker cannot fill at a close that has passed; drop --fill close")
        if self.broker == "alpaca" and (settings.cash_rate or settings.deposit):
            raise SettingError(
                "Alpaca's paper accounts pay no interest and take no monthly deposits; drop "
                "--cash-rate and --deposit"
            )

    def rehearse(self, market: Market) -> None:
        """Find bad parameters now, and not under cron, by a run in which nothing is decided."""
        settings = replace(self.settings, cash=1.0, start=None, end=None, benchmark=None)
        common_period(market, [self.strategy], settings)
        engine.run(market, self.strategy, replace(settings, start=dt.date.max), dt.date.max)

    def refreshed(self, market: Market, last: dt.date | None) -> tuple["Setup", Market]:
        """This setup with its files read again, and the ``market`` without the benchmark.

        The rates and the benchmark up to ``last``, the account's last close, stay as they were.
        """
        spec, settings = self.strategy, self.settings
        universe, rate = spec.params.get("universe"), settings.cash_rate
        if isinstance(universe, Universe) and universe.source:
            universe = universe_of(universe.source, self.reading)
            spec = replace(spec, params={**spec.params, "universe": universe})
        if isinstance(old := spec.params.get("forecasts"), Forecasts) and old.source:
            new = read_forecasts(old.source, self.reading, life=old.life, missing=old.missing)
            if new.half_width is None and new.standard_error is None:
                new = replace(old, means=new.means)
            spec = replace(spec, params={**spec.params, "forecasts": new})
        if isinstance(rate, CashRate) and rate.source:
            newer = cash_rate_of(rate.source, self.reading)
            assert isinstance(newer, CashRate)
            rate = newer if last is None else rate.followed_by(newer, last)
        market, benchmark = set_apart(market, older := settings.benchmark, self.reading)
        if isinstance(older, Benchmark) and benchmark is not None:
            try:
                benchmark = Benchmark.of(older.source, self.reading) if older.source else benchmark
            except BtRobustError as error:  # no trade depends on it
                benchmark = replace(older, doubts=f"not brought up to date, as {error}")
            if last is not None and settings.start is not None:
                benchmark = older.followed_by(benchmark, last).since(settings.start)
        settings = replace(settings, cash_rate=rate, benchmark=benchmark)
        return replace(self, strategy=spec, settings=settings), market

    def to_json(self) -> Any:
        """The setup as JSON data."""
        spec = self.strategy
        strategy = {"strategy": spec.strategy, "params": spec.params, "name": spec.name}
        reading = {k: v for k, v in fields_of(self.reading).items() if v not in (None, ())}
        parts = {"reading": reading, "settings": fields_of(self.settings)}
        return encode(fields_of(self) | parts | {"strategy": strategy})

    @classmethod
    def from_json(cls, data: Any) -> "Setup":
        found = decode(data)
        kinds = {"reading": ReadOptions, "strategy": StrategySpec, "settings": Settings}
        return cls(**found | {name: kind(**found[name]) for name, kind in kinds.items()})


def source_of(prices: Any) -> str:
    """A source that can be read again, from any folder."""
    if not isinstance(prices, str | os.PathLike):
        raise SettingError('an account reads its prices from a path or from "yahoo:TICKERS"')
    return anchored(str(prices))


def storable(spec: StrategySpec) -> StrategySpec:
    """The spec with every default written out, so that no later release can change its trades.

    A user's class is named by its file, which keeps the defaults.
    """
    if isinstance(spec.strategy, str):
        if spec.file is not None:
            return spec
        defaults = {name: spec.value(name) for name in spec.parameters}
        return replace(spec, params=defaults)
    kind = spec.strategy
    if kind.__module__ == "__main__" or kind.__qualname__ != kind.__name__:
        raise SettingError(
            f"later runs must be able to load {kind.__name__}: define it at the top level of a "
            "file of its own"
        )
    return StrategySpec.of(replace(spec, strategy=f"{Path(inspect.getfile(kind))}:{kind.__name__}"))


def bars_needed(spec: StrategySpec, settings: Settings) -> int | None:
    """How many past bars decide a strategy's next step, or None if any of them may."""
    if not spec.stateless:
        return None
    idle = spec.value("screen").max_idle + MEMORY
    length = spec.lookback
    # No day has two bars, and a duration's first bar may lie across a holiday.
    bars = durations.days_in(length) + 10 if isinstance(length, str) else length
    return int(max(bars, settings.delisting.after or 0, idle) + 2)


def latest_day(as_of: dt.date | None, settings: Settings) -> dt.date:
    """The last date that a run may take in."""
    return min(as_of or dt.date.today(), settings.end or dt.date.max)
