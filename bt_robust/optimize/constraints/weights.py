"""Limits on single weights, on the number of holdings, and on their sum."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.base import (
    NEAR,
    Breach,
    Constraint,
    Optimum,
    Outcome,
    over,
    under,
)
from bt_robust.optimize.problem import Region

if TYPE_CHECKING:
    from bt_robust.rebalancing import Snapshot


Bound = float | Mapping[str, float] | Sequence[float]


@dataclass(frozen=True, repr=False)
class Bounds(Brief, Constraint):
    """The least and the most weight of each stock.

    Args:
        lower, upper: A share of the portfolio: one number for all, a mapping by ticker, or an
            array in the order of the columns. A negative ``lower`` allows short sales. Where other
            constraints allow them, a ``lower`` of 0 for all stands for minus ``upper``.

    Example:
        >>> from bt_robust import Bounds, decide
        >>> plan = decide("demo", "min-variance", constraints=[Bounds({"AAPL": 0.5})])
        >>> round(plan.rebalance.targets["AAPL"], 6)
        0.5
    """

    lower: Bound = 0.0
    upper: Bound = 1.0

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            bound = getattr(self, side)
            if isinstance(bound, Mapping | pd.Series):
                object.__setattr__(self, side, dict(bound))
                for ticker, value in bound.items():
                    validate.number(f"the {side} bound of {ticker}", value, -1, 1)
            elif isinstance(bound, list | tuple | np.ndarray) and np.ndim(bound) == 1:
                for at, value in enumerate(bound):
                    validate.number(f"the {side} bound at position {at}", value, -1, 1)
                object.__setattr__(self, side, tuple(map(float, bound)))
            else:
                least = -1 if side == "lower" else 0
                validate.number(f"the {side} bound on weights", bound, least, 1)

    def on_columns(self, tickers: Sequence[str]) -> "Bounds":
        """These bounds with any array as a mapping, whose keys are ``tickers``."""
        arrays = {side: bound for side, bound in vars(self).items() if isinstance(bound, tuple)}
        for side, bound in arrays.items():
            if len(bound) != len(tickers):
                raise SettingError(
                    f"Bounds has {len(bound)} {side} bounds for the {len(tickers)} stocks "
                    f"{validate.listing(tickers)}; give one for each, or a dict by ticker"
                )
        named: Any = {side: dict(zip(tickers, b, strict=True)) for side, b in arrays.items()}
        return replace(self, **named) if named else self

    def for_rebalance(self, snapshot: "Snapshot") -> "Bounds":
        return self.on_columns(snapshot.all_tickers)

    def named_tickers(self) -> Collection[str]:
        return [t for side in (self.lower, self.upper) if isinstance(side, Mapping) for t in side]

    def widen(self, region: Region) -> None:
        if self.lower and np.min(floors := self._spread("lower", region, 0.0)) < 0:
            shorts = np.broadcast_to(np.maximum(-floors, 0), len(region.tickers))
            region.allow_shorts(floors, float(shorts.sum()))

    def narrow(self, region: Region) -> None:
        free, caps = ~region.frozen, self._spread("upper", region, np.inf)
        floors = self._spread("lower", region, -np.inf)
        if self.lower == 0:  # no floor was given, so a cap is on the size of a short too
            floors = np.where(caps < 0, -np.inf, -caps) if region.signed else 0.0
        np.maximum(region.lower, floors, out=region.lower, where=free)
        np.minimum(region.upper, caps, out=region.upper, where=free)

    def _spread(self, side: str, region: Region, default: float) -> Any:
        bound = getattr(self, side)
        if isinstance(bound, tuple):
            bound = getattr(self.on_columns(region.tickers.tolist()), side)
        if isinstance(bound, Mapping):
            return np.array([bound.get(ticker, default) for ticker in region.tickers.tolist()])
        return bound

    @classmethod
    def capped(cls, weight: float) -> "Bounds":
        """The same maximum weight for every stock."""
        return cls(upper=weight)

    @property
    def option(self) -> str:
        return "" if self.lower or self.named_tickers() else super().option

    def replacement_key(self) -> Any:
        named = frozenset(self.named_tickers())
        return (Bounds, named) if named or self.lower else Bounds

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        for ticker, weight in outcome.after.items():
            if weight > (cap := _bound(self.upper, ticker, np.inf)) and over(weight, cap):
                name = "the cap on a weight"
                yield Breach(name, weight - cap, outcome.describe(ticker, cap))
        for ticker in outcome.tickers if self.lower else ():
            floor, weight = _bound(self.lower, ticker, -np.inf), outcome.after.get(ticker, 0)
            if weight < floor and under(weight, floor) and not outcome.entry.barred(ticker):
                name = "the floor on a weight (Bounds)"
                yield Breach(name, floor - weight, outcome.describe(ticker, floor))

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        yield from _at_bound("cap", self.upper, optimum.solution.weights)
        yield from _at_bound("floor", self.lower, optimum.solution.held)


@dataclass(frozen=True)
class DaysOfVolume(Constraint):
    """Hold no more of a stock than trades in this many days, at its usual volume.

    ``usual`` is the value that trades in a day, by ticker, as a share of the portfolio. A strategy
    fills it in at each rebalance. A stock that is not in it has no limit.
    """

    days: float
    usual: Mapping[str, float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        validate.number("the days of volume", self.days, strict=True)

    def narrow(self, region: Region) -> None:
        if self.usual is None:
            raise SettingError(
                "DaysOfVolume needs volumes: give it usual=snapshot.usual_volume, or use it in "
                "the constraints of a built-in strategy"
            )
        caps = self.days * np.array([self.usual.get(ticker, np.inf) for ticker in region.tickers])
        np.minimum(region.upper, caps, out=region.upper, where=~region.frozen)
        if region.signed:
            np.maximum(region.lower, -caps, out=region.lower, where=~region.frozen)

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        return replace(self, usual=snapshot.usual_volume) if self.usual is None else self


@dataclass(frozen=True)
class MinWeight(Constraint):
    """A stock is either not held, or held with at least this weight."""

    weight: float

    def __post_init__(self) -> None:
        validate.number("the minimum weight if held", self.weight, 0, 1)

    def narrow(self, region: Region) -> None:
        if self.weight and region.lower[~region.frozen].min(initial=0) < 0:
            raise SettingError(
                "min_weight (MinWeight) does not go with short sales; use band or max_holdings"
            )
        region.min_weight = max(region.min_weight, self.weight)

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        for ticker, weight in outcome.after.items():
            if under(abs(weight), self.weight):
                detail = outcome.describe(ticker, self.weight)
                yield Breach("the MinWeight limit", self.weight - weight, detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        return _at_bound("floor", self.weight, optimum.solution.weights.loc[lambda x: x > NEAR])


@dataclass(frozen=True)
class MaxHoldings(Constraint):
    """Hold at most this many stocks."""

    count: int

    def __post_init__(self) -> None:
        validate.whole("the cap on holdings", self.count)

    def narrow(self, region: Region) -> None:
        count = max(self.count, int(np.count_nonzero(region.holdings[region.frozen])))
        region.max_holdings = min(count, region.max_holdings or count)

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        if (held := len(outcome.after)) > self.count:
            detail = f"{held} stocks against {self.count}"
            yield Breach("the MaxHoldings limit", held - self.count, detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if (optimum.solution.weights.abs() > NEAR).sum() == self.count:
            yield f"{self.count} stocks are held, the most allowed"


@dataclass(frozen=True)
class CashShare(Constraint):
    """Keep this share in cash: the weights add up to one minus it."""

    share: float

    def __post_init__(self) -> None:
        validate.number("the cash share", self.share, 0, 1)

    def narrow(self, region: Region) -> None:
        stuck = region.holdings[region.frozen].sum()
        region.invested = min(region.invested, max(1 - self.share, stuck))

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        if under(cash := 1 - sum(outcome.after.values()), self.share):
            detail = f"{cash:.1%} was cash against {self.share:.1%}"
            yield Breach("the CashShare limit", self.share - cash, detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if self.share:
            yield f"{100 * self.share:.3g}% is kept in cash"


def _bound(bound: Any, ticker: str, default: float) -> float:
    found = bound.get(ticker, bound.get("*", default)) if isinstance(bound, Mapping) else bound
    return float(found)


def _at_bound(side: str, bound: Bound, weights: pd.Series) -> Iterator[str]:
    own = pd.Series([_bound(bound, ticker, np.nan) for ticker in weights.index], weights.index)
    if len(met := own[((own - weights).abs() < NEAR) & (own < 1)]):
        size = f"the {side} of {100 * met.iloc[0]:.3g}%" if met.nunique() == 1 else f"a {side}"
        yield f"{validate.listing(met.index)} at {size}"
