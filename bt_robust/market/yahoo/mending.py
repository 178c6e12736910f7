"""From Yahoo's chart to prices as traded, with its known faults mended and reported.

- A fund's dividend may include its capital gains. They count once, as the price's drop shows.
- A split may not be applied, or not to every bar near it. Each bar gets its price as traded.
- Pounds among pence are rescaled to the listing's unit, and so are rand and shekels.
- A dividend in another currency is left out, with a warning.
- A dividend of over 5% without a drop moves to a matching drop within 10 bars. Without one it gets
  a warning, and is divided by 100 if it is over 20%.
- Two dividends on one day are added up. Two equal ones also get a warning.

yfinance's own ``repair=True`` is not used. It needs further requests and packages, and it marks a
row without saying what changed.
"""

from collections import Counter

import numpy as np
import pandas as pd

from bt_robust.market.actions import basis, dividends
from bt_robust.market.actions.split_ratios import exact_ratio
from bt_robust.market.currencies import HUNDREDTHS
from bt_robust.market.findings import Finding
from bt_robust.market.model import PRICES
from bt_robust.market.yahoo.cache import COLUMNS
from bt_robust.market.yahoo.chart import Chart

_MIXED_UP = ("GBP", "ZAR", "ILS")
NEARBY = 10
"""Bars on either side of a dividend among which its drop is looked for."""


def as_traded(symbol: str, chart: Chart) -> tuple[pd.DataFrame, list[Finding]]:
    """The bars in the cache's columns, and what was mended. The chart needs at least one close."""
    stock = _Stock(symbol, chart)
    stock.add_dividends(chart.dividends)
    stock.undo_splits()
    if HUNDREDTHS.get(chart.currency, chart.currency) in _MIXED_UP:
        stock.keep_one_unit()
    stock.settle_dividends()
    bars = stock.bars[COLUMNS].assign(volume=stock.bars["volume"].round())
    for name in (*PRICES, "dividends"):
        # Yahoo's numbers have single precision; the digits beyond it are noise.
        bars[name] = [float(f"{value:.7g}") for value in bars[name].tolist()]
    return bars, stock.notes


class _Stock:
    """One chart, mended step by step."""

    def __init__(self, symbol: str, chart: Chart) -> None:
        self.symbol, self.currency = symbol, chart.currency
        self.bars = chart.bars.fillna({"dividends": 0, "gains": 0})
        self.splits = np.array([exact_ratio(r) if r > 0 else 1.0 for r in self.bars["splits"]])
        self.bars["splits"] = self.splits
        self.notes: list[Finding] = []

    @property
    def close(self) -> np.ndarray:
        """Closes as traded. A blank day has the next one, since its events take effect then."""
        shares = self.splits.cumprod()
        return np.asarray((self.bars["close"] * shares).bfill().ffill() / shares)

    def _note(self, kind: str, row: int, detail: str) -> None:
        self.notes.append(Finding(kind, self.symbol, str(self.bars.index[row].date()), detail))

    def _rescale(self, names: tuple[str, ...], scale: np.ndarray) -> None:
        self.bars[list(names)] = self.bars[list(names)].mul(scale, axis=0)

    def add_dividends(self, listed: list[tuple[pd.Timestamp, float, str]]) -> None:
        """Add up each day's dividends in the unit of the prices. Leave out other currencies."""
        paid, own = np.zeros(len(self.bars)), self.currency
        for (day, amount, unit), count in Counter(listed).items():
            row, stated = self.bars.index.get_loc(day), f"a dividend of {amount:g} {unit}"
            if count > 1:
                detail = f"{stated} is listed {count} times, and each is counted; check it"
                self._note("doubtful-dividend", row, detail)
            if unit == own or not own:
                paid[row] += count * amount
            elif HUNDREDTHS.get(unit, unit) == HUNDREDTHS.get(own, own):
                paid[row] += count * amount * 100.0 ** ((own in HUNDREDTHS) - (unit in HUNDREDTHS))
                self._note("mended", row, f"{stated} was converted to {own}")
            else:
                detail = f"{stated} is left out; record it in {own} with --actions"
                self._note("doubtful-dividend", row, detail)
        self.bars["dividends"] = paid

    def undo_splits(self) -> None:
        """Yahoo's closes allow for every later split, except where it has failed to apply one."""
        close = self.bars["close"].bfill().ffill().to_numpy()
        close = basis.without_drops(close, self.splits, self.bars["dividends"].to_numpy())
        applied = basis.splits_in_prices(close, self.splits, presumed=True, follow=False)
        scale = basis.later_product(np.where(applied, self.splits, 1))
        misplaced = basis.misplaced_bars(close * scale, self.splits)
        moves, sizes = np.diff(np.log(close), prepend=np.nan), np.log(self.splits)
        for row in (np.flatnonzero(sizes[1:]) + 1).tolist():
            split = f"the split of {self.splits[row]:g}"
            if not applied[row] or np.ptp(misplaced[basis.around(row)]):
                self._note("mended", row, f"Yahoo has not applied {split} to all earlier closes")
            elif abs(moves[row] + sizes[row]) < abs(moves[row]) - 2 * basis.usual_move(moves):
                self._note("possible-split", row, f"Yahoo may not have applied {split}; check it")
        self._rescale((*PRICES, "dividends", "gains"), scale * misplaced)
        self._rescale(("volume",), 1 / (scale * misplaced))

    def keep_one_unit(self) -> None:
        """Rescale the stretches that are in pounds among pence, or the other way round."""
        moves = np.diff(np.log(self.close * self.splits.cumprod()), prepend=np.nan)
        steps = np.where(np.abs(np.abs(moves) - np.log(100)) < 0.3, np.sign(moves), 0)
        level = steps.cumsum()
        if np.ptp(level) == 1:
            off = (level.max() if self.currency in HUNDREDTHS else level.min()) - level
            self._rescale(PRICES, 100.0**off)
            detail = f"{np.count_nonzero(off)} bars were 100-fold off, and are now {self.currency}"
            self._note("mended", int(np.argmax(off != 0)), detail)

    def settle_dividends(self) -> None:
        """Count capital gains once, and check each large dividend against the fall in price."""
        close = self.close
        listed, gains = (self.bars[name].to_numpy() for name in ("dividends", "gains"))
        paid = dividends.with_gains(close, self.splits, listed, gains)
        drops, yields = dividends.drops_and_yields(close, self.splits, paid)
        for row in dividends.unconfirmed(drops, yields):
            amount, stated = paid[row], f"a dividend of {paid[row]:g}"
            near = np.arange(max(row - NEARBY, 1), min(row + NEARBY + 1, len(paid)))
            misses = np.abs(drops[near] - yields[near] - yields[row])
            if misses.min() < yields[row] / 4:
                paid[row], day = 0, near[misses.argmin()]
                paid[day] += amount * self.splits[: row + 1].prod() / self.splits[: day + 1].prod()
                self._note("mended", row, f"{stated} is moved to {self.bars.index[day].date()}")
            elif yields[row] > 0.2:
                paid[row] /= 100
                detail = f"{stated} had no drop, so it is taken as {paid[row]:g}; check it"
                self._note("doubtful-dividend", row, detail)
        if self.currency in HUNDREDTHS:
            for row in np.flatnonzero((yields > 0) & (yields < 5e-4)).tolist():
                detail = f"a dividend of {paid[row]:g} may be in {HUNDREDTHS[self.currency]}"
                self._note("doubtful-dividend", row, f"{detail}; correct it with --actions")
        self.bars["dividends"] = paid
