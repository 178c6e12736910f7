"""Seeded random sub-universes and periods of a market.

Stocks that can be bought on a draw's first day are drawn first, however they fare later. A stock
that a constraint or one set of fixed weights names is in every draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, max_sizes, validate
from bt_robust.audit.replay import market_days
from bt_robust.errors import LimitError, SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.ledger.margin import Margin
from bt_robust.optimize import Constraint
from bt_robust.options import OPTIONS
from bt_robust.rebalancing.fixed_weights import FixedWeights
from bt_robust.rebalancing.universe import Universe
from bt_robust.research.comparison.lineup import Lineup
from bt_robust.simulation.backtests import starting_on
from bt_robust.simulation.spec import StrategySpec
from bt_robust.tickers import matched, separated

SCALED = "a draw keeps only its own stocks' dated weights, and scales them up to the same total"


@dataclass(frozen=True)
class Draws:
    """``count`` draws of ``stocks`` stocks over ``length``: bars or a duration. None is half."""

    count: int
    stocks: int | None = None
    length: int | str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        validate.whole("draws", self.count, 1, max_sizes.MAX_SWEEP_RUNS)
        validate.whole("seed", self.seed, 0)
        if self.stocks is not None:
            validate.whole("draw_stocks", self.stocks)
        if self.length is not None:
            durations.check("draw_length", self.length, 2)

    @classmethod
    def asked(cls, count: Any, stocks: Any, length: Any, seed: Any) -> "Draws | None":
        """The draws that these options ask for, if any."""
        if count is None and (stocks, length) != (None, None):
            raise SettingError("draw_stocks and draw_length need draws")
        return None if count is None else cls(count, stocks, length, seed or 0)

    def of(self, whole: Lineup, stream: int) -> Iterator[Lineup]:
        """Each draw, as if its tickers, start and end had been asked for.

        A draw depends on the seed, the ``stream`` and its own number, and not on the count.
        """
        market, dates = whole.market, whole.market.dates
        opening = int(dates.searchsorted(pd.Timestamp(whole.settings.start)))
        bars, offered = self._bars(whole, len(dates) - 1 - opening), _offered(whole)
        size = self.stocks or min(max(-(-offered.sum() // 2), 2), offered.sum())
        if size > offered.sum():
            raise SettingError(f"draw_stocks is {size}, and there are {offered.sum()} stocks")
        if (cells := self.count * len(dates) * size) > max_sizes.MAX_CELLS // 2:
            raise LimitError(f"the draws would hold {cells:,} prices; take fewer, or fewer stocks")
        priced, days = market.close.notna().to_numpy(), market_days(market)
        born, gone = priced.argmax(axis=0), len(dates) - 1 - priced[::-1].argmax(axis=0)
        lookback = max(durations.first_full(spec.lookback, days) for spec in whole.specs)
        given = [ticker for spec in whole.specs for ticker in _named(spec)]
        named = {*matched(given, market.tickers), *(whole.settings.holdings or ())}
        named &= {*market.tickers}
        for number in range(self.count):
            rng = np.random.default_rng([self.seed, stream, number])
            first = int(rng.integers(opening, len(dates) - bars))
            start, end = dates[first], dates[first + bars]
            present = offered & (born <= first + bars) & (gone >= first)
            ready = (born <= first - lookback) & _members(whole, start, start)
            # Those that can be bought on the first day come first, however they fare later.
            order = rng.permutation(np.flatnonzero(present & _members(whole, start, end)))
            order = order[np.argsort(~ready[order], kind="stable")]
            tickers = named.union(market.close.columns[order[:size]])
            if not tickers:
                raise SettingError(f"a draw from {start.date()} finds no stock to trade")
            yield _part(whole, tickers, start, end)

    def _bars(self, whole: Lineup, most: int) -> int:
        if self.length is None:
            return most // 2
        bars = durations.first_full(self.length, market_days(whole.market)[-most - 1 :])
        if bars > most:
            raise SettingError(
                f"draw_length={self.length} is longer than the {most} bars after the lookback"
            )
        return bars


def _offered(whole: Lineup) -> np.ndarray:
    """Whether every strategy may ever trade each stock."""
    tickers = whole.market.close.columns
    offered = _members(whole, pd.Timestamp(whole.settings.start), whole.market.dates[-1])
    for spec in whole.specs:
        if spec.rebalances and (tradable := spec.value("tradable")) is not None:
            offered &= tickers.isin(matched(separated(tradable), tickers))
    return offered


def _members(whole: Lineup, start: pd.Timestamp, end: pd.Timestamp) -> np.ndarray:
    """Whether each stock is in every strategy's universe at some time between these days."""
    tickers, first, last = whole.market.tickers, str(start.date()), str(end.date())
    members = np.ones(len(tickers), dtype=bool)
    for spec in whole.specs:
        if isinstance(universe := spec.params.get("universe"), Universe):
            names = [
                name for name, since, until in universe.spells if since <= last and until >= first
            ]
            members &= np.isin(tickers, matched(names, tickers))
    return members


def _named(spec: StrategySpec) -> list[str]:
    """The tickers without which the strategy's constraints or undated weights make no sense."""
    values = [spec.value(name) for name in spec.parameters]
    limits = [getattr(value, "constraints", value) for value in values]
    flat = (c for each in limits for c in (each if isinstance(each, list | tuple) else [each]))
    named = [ticker for c in flat if isinstance(c, Constraint) for ticker in c.named_tickers()]
    fixed = (value.rows.get("", {}) for value in values if isinstance(value, FixedWeights))
    return [*named, *(ticker for row in fixed for ticker in row)]


def _part(whole: Lineup, tickers: set[str], start: pd.Timestamp, end: pd.Timestamp) -> Lineup:
    market = whole.market.select(tickers).between(None, end)
    kept, lots = market.tickers, whole.settings.lot_size
    if isinstance(lots, dict):
        lots = {ticker: lot for ticker, lot in lots.items() if ticker in ("*", *kept)}
    specs = [_narrowed(spec, whole.market.tickers, kept) for spec in whole.specs]
    settings = starting_on(start.date(), whole.market, whole.settings)
    margin = Margin.of(settings).restricted(kept)
    settings = replace(settings, end=end.date(), lot_size=lots, **margin)
    tables = (value for spec in whole.specs for value in spec.params.values())
    scaled = any(isinstance(table, FixedWeights) and table.dates for table in tables)
    return Lineup.settled(
        market, specs, settings, (*whole.notes, SCALED) if scaled else whole.notes
    )


def _narrowed(spec: StrategySpec, tickers: list[str], kept: list[str]) -> StrategySpec:
    """The strategy, with its tables made fit for only the ``kept`` ones of these ``tickers``."""
    params = dict(spec.params)
    if spec.rebalances and (tradable := spec.value("tradable")) is not None:
        params["tradable"] = [t for t in matched(separated(tradable), tickers) if t in kept]
    if spec.rebalances and (exclude := spec.value("exclude")):
        names = matched(separated(exclude), tickers)
        params["exclude"] = [t for t in names if t in kept or t not in tickers] or None
    for name, table in spec.params.items():
        if isinstance(table, InputTable):
            params[name] = table.restricted(kept, tickers)
            if params[name] is None:  # the limits on a table go with it
                params |= {row.name: None for row in OPTIONS.values() if row.needs == name}
    return replace(spec, params=params)
