"""What an account is set up with."""

import datetime as dt
import inspect
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bt_robust import durations
from bt_robust.errors import BtRobustError, SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.tape import MEMORY
from bt_robust.market import Market, ReadOptions
from bt_robust.market.findings import unsound
from bt_robust.serialization import decode, encode, fields_of
from bt_robust.simulation import Settings, StrategySpec
from bt_robust.simulation.backtests import common_period, with_lots_matched
from bt_robust.simulation.conversion import converted_benchmark, with_units
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.drivers.resuming import Running
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.sources import anchored

LONG_ONLY = "short sales and leverage are not supported at Alpaca"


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
        if self.broker == "alpaca" and Margin.of(settings) != Margin():
            raise SettingError(f"{LONG_ONLY}; drop --shorts and the terms of borrowing")
        units = {settings.currency or "USD", *(settings.currencies or {}).values()}
        if self.broker == "alpaca" and (units - {"USD"} or settings.exchange_rates):
            raise SettingError(
                "Alpaca's accounts and stocks are in US dollars; drop --currency, --currencies and "
                "--exchange-rates"
            )

    def check_strategy(self, market: Market) -> None:
        """Find bad parameters now, and not under cron, by starting the strategy."""
        settings = replace(self.settings, cash=1.0, start=None, end=None, benchmark=None)
        market = common_period(market, [self.strategy], replace(settings, currencies=None))[0]
        if settings.currency and not market.currency:  # a backtest can be run again, and this not
            raise SettingError(unsound(market.notes)[0])
        self.check_margin(any(shares < 0 for shares, _ in self.holdings.values()))

        def started(running: Running) -> None:
            self.check_margin(running.account.on_margin)

        act = started if self.broker == "alpaca" else None
        spec = self.strategy.tracking(self.settings.benchmark, market)
        engine.at_last_close(market, spec, settings, act)

    def check_margin(self, on_margin: bool) -> None:
        """Refuse short sales and loans at Alpaca."""
        if on_margin and self.broker == "alpaca":
            raise SettingError(
                f"{LONG_ONLY}; keep to long positions within the cash, or use --broker simulated "
                "or manual"
            )

    def refreshed(self, market: Market, last: dt.date | None) -> tuple["Setup", Market]:
        """This setup with its files read again, and the listed prices without the benchmark.

        The rates and the benchmark up to ``last``, the account's last close, stay as they were.
        """

        def again(value: Any) -> Any:
            return value.read_again(self.reading, last) if isinstance(value, InputTable) else value

        spec, settings = self.strategy, self.settings
        spec = replace(spec, params={name: again(value) for name, value in spec.params.items()})
        rate = again(settings.cash_rate)
        settings = replace(settings, exchange_rates=again(settings.exchange_rates))
        market, benchmark = with_units(market.listed, settings, self.reading, last is not None)
        settings, older = with_lots_matched(settings, market), settings.benchmark
        if isinstance(older, Benchmark) and benchmark is not None:
            try:
                benchmark = Benchmark.of(older.source, self.reading) if older.source else benchmark
                benchmark = converted_benchmark(benchmark, market, settings)
            except BtRobustError as error:  # a tracker's rebalance says if it lacks recent levels
                benchmark = replace(older, doubts=f"not brought up to date, as {error}")
            if benchmark and last is not None and settings.start is not None:
                benchmark = older.followed_by(benchmark, last)
                if not StrategySpec.of(spec).is_tracker:  # which needs the lookback too
                    benchmark = benchmark.since(settings.start)
        else:
            benchmark = converted_benchmark(benchmark, market, settings)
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
    if not isinstance(kind := spec.strategy, type):
        raise SettingError(
            f"later runs must be able to load {spec.label}: define it in a file, and give it as "
            "FILE:Name"
        )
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
