"""What an outlook asks, and what it finds."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bt_robust import validate
from bt_robust.display import Shown
from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.serialization import plain
from bt_robust.simulation import Settings, StrategySpec

PERCENTILES = {"p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95}
MOST_DRAWS = 12_000_000
"""The most paths × months, which keeps the memory under a gigabyte."""


@dataclass(frozen=True)
class Question:
    """The arguments of :func:`outlook` that are neither settings nor the portfolio."""

    years: float = 10
    goal: float | None = None
    dates: Mapping[str, Any] = field(default_factory=dict)
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    annual_return: float | None = None
    inflation: float = 0.0
    paths: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        validate.number("years", self.years, 0.08, 100)
        if self.goal is not None:
            validate.number("goal", self.goal, strict=True)
        if self.annual_return is not None:
            validate.yearly("annual_return", self.annual_return, -1, 1)
        validate.yearly("inflation", self.inflation, -1, 1)
        validate.whole("paths", self.paths, 100, MOST_DRAWS // max(self.months, 120))
        validate.whole("seed", self.seed, 0)
        for name in ("dates", "stand_ins"):
            if not isinstance(getattr(self, name), Mapping):
                raise SettingError(f"{name} must be a mapping, not {getattr(self, name)!r}")
        object.__setattr__(self, "dates", {k: _span(k, v) for k, v in self.dates.items()})

    @property
    def months(self) -> int:
        return round(12 * self.years)


def _span(name: str, given: Any) -> tuple[dt.date, dt.date]:
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise SettingError(f"dates needs a start and an end for {name}, not {given!r}")
    start, end = (validate.day(f"each date of {name}", day) for day in given)
    if end <= start:
        raise SettingError(f"{name} must end after its start ({start}), not on {end}")
    return start, end


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Shown):
    """A portfolio's worst past periods and its range of futures. Get one from :func:`outlook`.

    Attributes:
        date, value, weights: The portfolio today. What the weights leave is cash.
        range: A row for today and for each coming month. It has the percentiles ``p5``, ``p25``,
            ``median``, ``p75`` and ``p95`` of the value, and ``paid_in``, which is today's value
            plus the net deposits. ``loss_chance`` is the chance of a value below that,
            ``run_out_chance`` of having run out by then, and ``goal_chance`` of a value of at least
            the goal.
        worst_months, worst_years, named_dates: Past periods, with their ``start``, ``end``,
            ``return``, and its ``amount`` on today's value. ``missing`` lists the stocks without
            prices then, and ``covered`` is the share of the holdings that had prices.
        history: The ``start``, the ``end`` and the number of the ``months`` that the range is drawn
            from. It also has their compound ``annual_return`` and annualised ``volatility``.
        leaves_out: What the range does not allow for.
        warnings: What may make it misleading, such as stocks with a short history.
        question, strategy, settings, market, holdings: What it was made from.
    """

    date: dt.date
    value: float
    weights: pd.Series
    range: pd.DataFrame
    worst_months: pd.DataFrame
    worst_years: pd.DataFrame
    named_dates: pd.DataFrame
    history: dict[str, Any]
    leaves_out: list[str]
    warnings: list[str]
    question: Question
    strategy: StrategySpec | None
    settings: Settings
    market: Market
    holdings: dict[str, float]

    def __repr__(self) -> str:
        low, high = self.final["p5"], self.final["p95"]
        return f"Outlook({self.question.years:g} years, 90% range {low:,.0f} to {high:,.0f})"

    @property
    def final(self) -> pd.Series:
        """The last row of :attr:`range`."""
        return self.range.iloc[-1]

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON data."""
        found = {"strategy": self.strategy and self.strategy.name, **vars(self.question)}
        found |= {"deposit": self.settings.deposit, "currency": self.market.currency}
        names = "date value holdings weights final range worst_months worst_years named_dates "
        names += "history leaves_out warnings"
        return dict(plain(found | {name: getattr(self, name) for name in names.split()}))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        names = ("range", "worst_months", "worst_years", "named_dates")
        return {"weights": self.weights.to_frame()} | {name: getattr(self, name) for name in names}
