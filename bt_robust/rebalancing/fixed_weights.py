"""Weights that the user gives: one set, or one for each of several dates."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.sources import file_of
from bt_robust.tickers import matched, matched_keys

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions
    from bt_robust.rebalancing.trader import Trader

MOST = 5
"""A larger weight was surely meant as a percentage."""


@dataclass(frozen=True, repr=False)
class FixedWeights(InputTable):
    """``rows`` has weights by ticker under each ISO date, in order, or under "" for all dates."""

    rows: Mapping[str, Mapping[str, float]] = field(hash=False)
    source: str = ""

    def __post_init__(self) -> None:
        for day, row in self.rows.items():
            on = f" on {day}" if day else ""
            for ticker, weight in row.items():
                validate.number(f"the weight of {ticker}{on}", weight, -MOST, MOST)

    def __repr__(self) -> str:
        if self.dates:
            return f"{self.source or 'weights'} on {len(self.dates)} dates"
        return validate.listing(f"{name} {100 * w:.4g}%" for name, w in self.rows[""].items())

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "FixedWeights":
        from bt_robust.inputs.dated_weights import read_dated_weights

        if isinstance(given, cls):
            return given
        return cls(read_dated_weights(given, reading), file_of(given))

    @cached_property
    def dates(self) -> list[dt.date]:
        return [dt.date.fromisoformat(day) for day in self.rows if day]

    def on(self, date: dt.date, tickers: Sequence[str]) -> dict[str, float] | None:
        """The latest weights that are due, as the ``tickers`` spell them. None before the first."""
        if self.dates and date < self.dates[0]:
            return None
        day = self.dates[bisect_right(self.dates, date) - 1].isoformat() if self.dates else ""
        self.check_tickers(tickers, day)
        return {name: w for name, w in self._row(day, tickers).items() if w or name in tickers}

    def _row(self, day: str, tickers: Sequence[str]) -> dict[str, float]:
        row = matched_keys(self.rows[day], tickers)
        return {name: w for name, w in row.items() if name.lower() != "cash" or name in tickers}

    def check_tickers(self, tickers: Sequence[str], day: str | None = None) -> None:
        """Refuse weights for stocks without prices, in the row of this ``day``, or in the first.

        A later row is checked only when it is due, since its stocks may not have listed yet.
        """
        row = next(iter(self.rows.values())) if day is None else self.rows[day]
        names = [name for name, weight in row.items() if weight]
        known = {*tickers, "cash", "Cash", "CASH"}
        if unknown := [name for name in matched(names, tickers) if name not in known]:
            raise SettingError(
                f"weights names {validate.listing(unknown)}, for which there are no prices, or "
                "which is the benchmark; to hold the benchmark too, give it as a file of its prices"
            )

    def check_leverage(self, trader: "Trader") -> None:
        """Allow any short sales. Weights that add up to more than 1 need the plan's leverage."""
        permits, shorts, loans = trader.permits, False, False
        for day in self.rows:
            row = self._row(day, trader.tape.tickers)
            total, shorts = sum(row.values()), shorts or min(row.values(), default=0) < 0
            on, loans = f" on {day}" if day else "", loans or (permits.loans and total > 1 + 1e-6)
            whole = sum(self.rows[day].values())  # with any weight of cash
            if (total := max(total, whole)) > 1.02 and not permits.loans:
                raise SettingError(
                    f"the weights{on} add up to {total:.0%}; the most is 100%, unless leverage and "
                    "net allow more"
                )
        permits.allow(shorts, loans)
        if trader.plan.leverage and not (shorts or loans):
            names = "leverage has" if trader.plan.net is None else "leverage and net have"
            trader.portfolio.warn(f"{names} no effect, because the weights need no short or loan")

    def restricted(self, kept: list[str], tickers: list[str]) -> "FixedWeights | None":
        """The weights of the ``kept`` stocks, scaled up to the same long and short sums."""
        rows = {}
        for day, row in self.rows.items():
            named = matched_keys(row, tickers)
            left = {name: w for name, w in named.items() if name in kept or name not in tickers}
            scales = [_side(named, long) / (_side(left, long) or 1) for long in (False, True)]
            rows[day] = {name: weight * scales[bool(weight > 0)] for name, weight in left.items()}
        return replace(self, rows=rows)


def _side(row: Mapping[str, float], long: bool) -> float:
    return sum(weight for weight in row.values() if (weight > 0) == long)
