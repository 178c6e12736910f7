"""What some constraints allow, as plain numbers that lots can keep to and a record can hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.constraints.groups import GroupLimit, Groups
from bt_robust.optimize.constraints.leverage import Leverage
from bt_robust.optimize.constraints.turnover import Turnover
from bt_robust.optimize.constraints.volatility import MaxVolatility
from bt_robust.optimize.constraints.weights import Bounds, CashShare, MaxHoldings, MinWeight
from bt_robust.optimize.problem import Region

RECORDED = (
    Bounds,
    MinWeight,
    GroupLimit,
    MaxHoldings,
    CashShare,
    Turnover,
    MaxVolatility,
    Leverage,
)
"""The constraints that a record holds in full. The audit checks them on the real fills."""


@dataclass(frozen=True)
class Limits:
    """The limits as they were asked for, before any is relaxed for a frozen holding.

    ``lower`` and ``upper`` are weights by ticker, with "*" for all others. Each of ``groups`` has
    a ``name``, ``tickers``, ``lower`` and ``upper``.
    """

    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    groups: list[dict[str, Any]] = field(default_factory=list)
    turnover: float | None = None
    cash_share: float = 0.0
    max_holdings: int | None = None
    min_weight: float = 0.0
    band: float = 0.0
    max_loss: float | None = None
    max_volatility: float | None = None
    buy_only: bool = False
    leverage: float | None = None
    net: float | None = None
    others: dict[str, float] = field(default_factory=dict)
    """What the constraints outside the region record of themselves."""
    unrecorded: tuple[Constraint, ...] = ()
    """The constraints with a check that a record cannot rebuild. It runs on the planned lots."""

    @classmethod
    def of(
        cls,
        constraints: Sequence[Constraint],
        band: float,
        tickers: pd.Index,
        holdings: Mapping[str, float],
    ) -> "Limits":
        """The limits that these constraints put on these stocks, if all of them could trade."""
        held = np.array([holdings.get(name, 0.0) for name in tickers.tolist()])
        region = Region.widest(tickers, held, constraints)
        shorts, highest = region.max_short or 0.0, region.upper.max(initial=1.0)
        groups: list[dict[str, Any]] = []
        others: dict[str, float] = {}
        parts = (
            c.among(tickers, shorts > 0) if isinstance(c, Groups) else [c] for c in constraints
        )
        for constraint in chain.from_iterable(parts):
            constraint.narrow(region)
            others |= {k: min(v, others.get(k, v)) for k, v in constraint.recorded().items()}
            name = constraint.name if isinstance(constraint, GroupLimit) else repr(constraint)
            for members, low, high in region.groups[len(groups) :]:
                names = tickers[members > 0].tolist()
                groups.append({"name": name, "tickers": names, "lower": low, "upper": high})
        return cls(
            _by_ticker(tickers, region.lower, -shorts),
            _by_ticker(tickers, region.upper, highest),
            groups,
            region.max_sold,
            0.0 if region.signed else round(1 - region.invested, 12),
            region.max_holdings,
            region.min_weight,
            band,
            max_volatility=region.max_volatility,
            leverage=None
            if region.max_short is None
            else round(region.invested + 2 * region.max_short, 12),
            net=region.invested if region.signed else None,
            others=others,
            unrecorded=tuple(filter(_checks_itself, constraints)),
        )

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Limits":
        """The reverse of :meth:`recorded`."""
        own = {name: value for name, value in record.items() if name in cls.__annotations__}
        return cls(**own, others={k: v for k, v in record.items() if k not in own})

    @property
    def max_sold(self) -> float | None:
        """The largest share of the account that may be sold."""
        return 0.0 if self.buy_only else self.turnover

    def constraints(self) -> Iterator[Constraint]:
        """The limits as constraints again, for their checks and their words."""
        yield _unchecked(Bounds, lower=self.lower, upper=self.upper)
        if self.min_weight:
            yield MinWeight(self.min_weight)
        yield from (_unchecked(GroupLimit, **group) for group in self.groups)
        if self.max_holdings:
            yield MaxHoldings(self.max_holdings)
        if self.cash_share:
            yield CashShare(self.cash_share)
        if self.turnover is not None:
            yield Turnover(self.turnover)
        if self.max_volatility:
            yield _unchecked(MaxVolatility, limit=self.max_volatility)
        if self.leverage is not None:
            yield _unchecked(Leverage, limit=self.leverage, net=self.net)

    def within(self, max_loss: float | None, share: float) -> "Limits":
        """These limits, where only a ``share`` of the weights is held for a limit on loss."""
        return replace(
            self,
            lower={ticker: min(share * floor, floor) for ticker, floor in self.lower.items()},
            upper={ticker: max(share * cap, cap) for ticker, cap in self.upper.items()},
            groups=[
                g
                | {
                    "lower": min(share * g["lower"], g["lower"]),
                    "upper": max(share * g["upper"], g["upper"]),
                }
                for g in self.groups
            ],
            net=self.net and share * self.net,
            min_weight=share * self.min_weight,
            max_loss=max_loss,
        )

    def recorded(self) -> dict[str, Any]:
        """The fields that limit anything."""
        found = {k: v for k, v in vars(self).items() if k not in ("others", "unrecorded")}
        found = {
            k: v for k, v in found.items() if v or (k in ("turnover", "net") and v is not None)
        }
        return found | self.others

    def caps(self, tickers: list[str], cols: np.ndarray, short: np.ndarray) -> np.ndarray | None:
        """The largest size of each position, ``short`` or long, at these columns. None for any."""
        if not (self.upper or (self.lower and short.any())):
            return None
        cap, floor = self.upper.get("*", self.leverage or 1.0), self.lower.get("*", -np.inf)
        return np.array(
            [
                -self.lower.get(tickers[col], floor) if sold else self.upper.get(tickers[col], cap)
                for col, sold in zip(cols.tolist(), short.tolist(), strict=True)
            ]
        )


def _checks_itself(constraint: Constraint) -> bool:
    kind = type(constraint)
    return kind not in RECORDED and kind.breaches is not Constraint.breaches


def _unchecked(kind: Any, **values: Any) -> Constraint:
    """A constraint from recorded values, in which "*" or an empty group is no error."""
    constraint: Constraint = object.__new__(kind)
    vars(constraint).update(values)
    return constraint


def _by_ticker(tickers: pd.Index, bounds: np.ndarray, loosest: float) -> dict[str, float]:
    if (bounds == loosest).all():
        return {}
    values, counts = np.unique(bounds, return_counts=True)
    rest = float(values[counts.argmax()]) if counts.max() > 1 else loosest
    own = (bounds != rest).nonzero()[0]
    named = dict(zip(tickers[own].tolist(), bounds[own].tolist(), strict=True)) if len(own) else {}
    return named if rest == loosest else named | {"*": rest}
