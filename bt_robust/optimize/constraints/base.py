"""Constraints: small values that each narrow the region of allowed portfolios.

Frozen holdings cannot trade, so a limit that they already break gives way just far enough to
keep them.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.optimize.problem import Region


class Constraint(ABC):
    """A limit on the weights."""

    @abstractmethod
    def narrow(self, region: Region) -> None:
        """Add this limit to the region."""

    def named_tickers(self) -> Collection[str]:
        """The tickers that this limit mentions, so that misspelt ones can be refused."""
        return ()


@dataclass(frozen=True, repr=False)
class Bounds(Brief, Constraint):
    """The least and the most weight of each stock.

    Args:
        lower, upper: A share of the portfolio: one number for all, or a mapping by ticker.

    Example:
        >>> from bt_robust import Bounds, decide
        >>> plan = decide("demo", "min-variance", constraints=[Bounds({"AAPL": 0.5})])
        >>> round(plan.rebalance.targets["AAPL"], 6)
        0.5
    """

    lower: float | Mapping[str, float] = 0.0
    upper: float | Mapping[str, float] = 1.0

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            bound = getattr(self, side)
            if isinstance(bound, Mapping | pd.Series):
                object.__setattr__(self, side, dict(bound))
                for ticker, value in bound.items():
                    validate.number(f"the {side} bound of {ticker}", value, 0, 1)
            else:
                validate.number(f"the {side} bound on weights", bound, 0, 1)

    def named_tickers(self) -> Collection[str]:
        return [t for side in (self.lower, self.upper) if isinstance(side, Mapping) for t in side]

    def narrow(self, region: Region) -> None:
        def spread(bound: float | Mapping[str, float], default: float) -> np.ndarray | float:
            if isinstance(bound, Mapping):
                return np.array([bound.get(ticker, default) for ticker in region.tickers])
            return bound

        free = ~region.frozen
        np.maximum(region.lower, spread(self.lower, 0.0), out=region.lower, where=free)
        np.minimum(region.upper, spread(self.upper, 1.0), out=region.upper, where=free)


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


@dataclass(frozen=True, repr=False)
class GroupLimit(Brief, Constraint):
    """The least and the most weight of a group of stocks together, such as a sector."""

    name: str
    tickers: Collection[str]
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.tickers, str) or len(self.tickers) == 0:
            raise SettingError(f"the group {self.name} needs a list of tickers")
        object.__setattr__(self, "tickers", tuple(sorted(self.tickers)))
        validate.number(f"the upper limit of the group {self.name}", self.upper, 0, 1)
        validate.number(f"the lower limit of the group {self.name}", self.lower, 0, self.upper)

    def named_tickers(self) -> Collection[str]:
        return self.tickers

    def narrow(self, region: Region) -> None:
        members = region.tickers.isin(self.tickers)
        stuck = region.holdings[members & region.frozen].sum()
        # A group of frozen holdings alone can no more rise to its floor than fall to its cap.
        lower = min(self.lower, stuck) if stuck and region.frozen[members].all() else self.lower
        region.groups.append((members.astype(float), lower, max(self.upper, stuck)))


@dataclass(frozen=True, repr=False)
class Groups(Constraint):
    """A :class:`GroupLimit` for each group, such as a sector, in ``members``: groups by ticker.

    ``upper`` and ``lower`` are one number for all, or mappings by group with "*" for the others.
    ``members`` may name more stocks than there are.
    """

    members: Mapping[str, str]
    upper: float | Mapping[str, float] = 1.0
    lower: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", dict(self.members))
        names = {*self.members.values()}
        for side in (self.upper, self.lower):
            if isinstance(side, Mapping) and (unknown := sorted(side.keys() - names - {"*"})):
                raise SettingError(
                    f"there is a limit for {validate.listing(unknown)}, and the groups are "
                    f"{validate.listing(sorted(names))}"
                )
        self.among(self.members)

    def __repr__(self) -> str:
        return f"Groups({len({*self.members.values()})} groups, upper={self.upper})"

    def among(self, tickers: Collection[str]) -> list[GroupLimit]:
        """The limits on these stocks, whose tickers match in any letter case."""

        def limit(side: float | Mapping[str, float], name: str, loosest: float) -> float:
            return side.get(name, side.get("*", loosest)) if isinstance(side, Mapping) else side

        group_of = {str(ticker).casefold(): name for ticker, name in self.members.items()}
        found: dict[str, list[str]] = {}
        for ticker in tickers:
            if (name := group_of.get(str(ticker).casefold())) is not None:
                found.setdefault(name, []).append(ticker)
        return [
            GroupLimit(name, members, limit(self.lower, name, 0.0), limit(self.upper, name, 1.0))
            for name, members in sorted(found.items())
        ]

    def narrow(self, region: Region) -> None:
        for group in self.among(region.tickers):
            group.narrow(region)


@dataclass(frozen=True)
class Turnover(Constraint):
    """Sell at most this share of the portfolio at one rebalance.

    For an invested portfolio that is one-way turnover, ½ Σ|x − h|. Investing cash is not
    limited, so the first purchase is always possible.
    """

    limit: float

    def __post_init__(self) -> None:
        validate.number("the turnover limit", self.limit, 0, 1)

    def narrow(self, region: Region) -> None:
        left = max(self.limit - region.forced_sales, 0.0)
        region.max_sold = left if region.max_sold is None else min(left, region.max_sold)


@dataclass(frozen=True)
class MaxVolatility(Constraint):
    """The worst yearly volatility over the set is at most ``limit``."""

    limit: float

    def __post_init__(self) -> None:
        validate.yearly("the limit on volatility", self.limit, 0, 3)

    def narrow(self, region: Region) -> None:
        region.max_volatility = min(self.limit, region.max_volatility or self.limit)


@dataclass(frozen=True)
class CashShare(Constraint):
    """Keep this share in cash: the weights add up to one minus it."""

    share: float

    def __post_init__(self) -> None:
        validate.number("the cash share", self.share, 0, 1)

    def narrow(self, region: Region) -> None:
        stuck = region.holdings[region.frozen].sum()
        region.invested = min(region.invested, max(1 - self.share, stuck))


@dataclass(frozen=True)
class MaxHoldings(Constraint):
    """Hold at most this many stocks."""

    count: int

    def __post_init__(self) -> None:
        validate.whole("the cap on holdings", self.count)

    def narrow(self, region: Region) -> None:
        count = max(self.count, int(np.count_nonzero(region.holdings[region.frozen])))
        region.max_holdings = min(count, region.max_holdings or count)


@dataclass(frozen=True)
class MinWeight(Constraint):
    """A stock is either not held, or held with at least this weight."""

    weight: float

    def __post_init__(self) -> None:
        validate.number("the minimum weight if held", self.weight, 0, 1)

    def narrow(self, region: Region) -> None:
        region.min_weight = max(region.min_weight, self.weight)
