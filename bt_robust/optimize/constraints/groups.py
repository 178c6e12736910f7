"""Limits on the weight of groups of stocks, such as sectors."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.inputs.table import InputTable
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
from bt_robust.tickers import all_dropped, matched

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions


HEDGED = 0.005
"""How far lots may miss any limit on a group with shorts, even a limit of zero."""


@dataclass(frozen=True, repr=False)
class GroupLimit(Brief, Constraint):
    """The least and the most weight of a group of stocks together, such as a sector.

    Short positions count against long ones, and a negative ``lower`` lets the group be net short.
    """

    name: str
    tickers: Collection[str]
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.tickers, str) or len(self.tickers) == 0:
            raise SettingError(f"the group {self.name} needs a list of tickers")
        object.__setattr__(self, "tickers", tuple(sorted(self.tickers)))
        validate.number(f"the upper limit of the group {self.name}", self.upper, -1, 1)
        validate.number(f"the lower limit of the group {self.name}", self.lower, -1, self.upper)

    def named_tickers(self) -> Collection[str]:
        return self.tickers

    def narrow(self, region: Region) -> None:
        members = region.tickers.isin(self.tickers)
        stuck = region.holdings[members & region.frozen].sum()
        # A group of frozen holdings alone can no more rise to its floor than fall to its cap.
        all_frozen = stuck and region.frozen[members].all()
        lower = min(self.lower, stuck) if all_frozen or stuck < 0 else self.lower
        region.groups.append((members.astype(float), lower, max(self.upper, stuck or -1)))

    def replacement_key(self) -> Any:
        return GroupLimit, self.name

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        weight = sum(weights := [outcome.after.get(ticker, 0) for ticker in self.tickers])
        if min(weights, default=0) < 0 and self.lower - HEDGED < weight < self.upper + HEDGED:
            return
        if over(weight, self.upper) or under(weight, self.lower):
            detail = f"{self.name} had {weight:.1%} against {self.lower:.1%} to {self.upper:.1%}"
            yield Breach("a GroupLimit", max(weight - self.upper, self.lower - weight), detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        total = optimum.solution.weights.reindex(list(self.tickers)).sum()
        for side, limit, loosest in (("cap", self.upper, 1), ("floor", self.lower, 0)):
            if limit != loosest and abs(total - limit) < NEAR:
                yield f"{self.name} is at its {side} of {100 * limit:.3g}%"


@dataclass(frozen=True, repr=False)
class Groups(Constraint, InputTable):
    """A :class:`GroupLimit` for each group, such as a sector, in ``members``: groups by ticker.

    ``upper`` and ``lower`` are one number for all, or mappings by group with "*" for the others.
    ``members`` may name more stocks than there are. Where short sales are allowed, a group without
    a floor may be as far net short as its cap lets it be net long.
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

    def among(self, tickers: Collection[str], signed: bool = False) -> list[GroupLimit]:
        """The limits on these stocks, whose tickers match in any letter case."""

        def limit(side: float | Mapping[str, float], name: str, loosest: float) -> float:
            return side.get(name, side.get("*", loosest)) if isinstance(side, Mapping) else side

        group_of = dict(zip(matched(self.members, tickers), self.members.values(), strict=True))
        found: dict[str, list[str]] = {}
        for ticker in tickers:
            if (name := group_of.get(ticker)) is not None:
                found.setdefault(name, []).append(ticker)
        limits = []
        for name, members in sorted(found.items()):
            cap = limit(self.upper, name, 1.0)
            floor = limit(self.lower or {}, name, -abs(cap) if signed else 0.0)
            limits.append(GroupLimit(name, members, floor, cap))
        return limits

    def ungrouped(self, tickers: list[str]) -> list[str]:
        """The tickers that are in no group. Groups that would limit nothing are an error."""
        if not (limits := self.among(tickers)):
            raise SettingError(f"the groups name none of the tickers {validate.listing(tickers)}")
        if not (self.upper or self.lower):
            raise SettingError("the groups have no limit; give --group-limit, or a column limit")
        return sorted(set(tickers).difference(*(each.tickers for each in limits)))

    def narrow(self, region: Region) -> None:
        for group in self.among(region.tickers, bool(region.max_short)):
            group.narrow(region)

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "Groups":
        from bt_robust.inputs.groups import read_grouping

        if isinstance(given, Groups):
            return given
        members, limits = read_grouping(given, reading)
        return cls(members, **limits)

    def restricted(self, kept: list[str], tickers: list[str]) -> Self | None:
        return None if all_dropped(self.members, kept, tickers) else self

    def limited(self, limit: float | Mapping[str, float]) -> "Groups":
        """With a maximum weight for some groups, or for all that have none of their own."""
        own = self.upper if isinstance(self.upper, Mapping) else {"*": self.upper}
        new = limit if isinstance(limit, Mapping) else {"*": limit}
        return replace(self, upper={**own, **new})

    def table_and_limit(self) -> tuple[Any, Any]:
        """The values of the two options that make this constraint."""
        return self, self.upper


def read_groups(
    source: Any,
    limit: float | Mapping[str, float] | None = None,
    reading: "ReadOptions | None" = None,
) -> Groups:
    """The constraint on the groups in a file or DataFrame of ticker and group, or in a mapping.

    ``limit`` is the most weight of every group, or a mapping by group. A column named "limit" gives
    that of the groups which ``limit`` does not name, and one named "min" their least weight.
    """
    groups = Groups.read(source, reading)
    return groups if limit is None else groups.limited(limit)
