"""What a constraint is, and the portfolios that its check and its words are given.

Frozen holdings cannot trade. If they already break a limit, it is relaxed just enough to keep them.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.optimize.problem import Region
from bt_robust.options import OPTIONS
from bt_robust.serialization import Stored

if TYPE_CHECKING:
    from bt_robust.ledger.records import Rebalance
    from bt_robust.optimize.model import Model
    from bt_robust.optimize.solution import Solution
    from bt_robust.rebalancing import Snapshot
    from bt_robust.uncertainty import Box

NEAR = 1e-5
"""A weight this close to a limit is at that limit."""


class Outcome(NamedTuple):
    """The real weights ``before`` and ``after`` the rebalance ``entry``, at its deciding close."""

    entry: "Rebalance"
    before: dict[str, float]
    after: dict[str, float]
    tickers: list[str]

    def describe(self, ticker: str, limit: float) -> str:
        """A stock's weight beside a limit, with the reason if it could not be bought."""
        entry = self.entry
        why = "it could not trade" if ticker in entry.frozen else entry.left_out.get(ticker)
        because = f" ({why})" if why else ""
        return f"{ticker} had {self.after.get(ticker, 0):.1%} against {limit:.1%}{because}"


class Breach(NamedTuple):
    """The name of a broken ``limit``, the ``excess`` by which it is missed, and the ``detail``."""

    limit: str
    excess: float
    detail: str


class Optimum(NamedTuple):
    """A ``solution``, the ``holdings`` before it, the bars in a year, and a way to get its set."""

    solution: "Solution"
    holdings: Mapping[str, float]
    periods: float
    box: "Callable[[], Box | None]"

    def volatility_reaches(self, variance: float, limit: float) -> bool:
        """Whether a variance per bar is at an annual limit on volatility."""
        return bool((variance * self.periods) ** 0.5 > limit * (1 - 1e-3))


class Constraint(Stored):
    """A limit on the weights. A subclass defines :meth:`narrow`, :meth:`cvxpy_form` or both."""

    yearly: ClassVar[bool] = False
    """Set it if the limit is an annual figure, which needs the number of bars in a year."""

    def widen(self, region: Region) -> None:
        """Allow short positions or borrowed cash, before any limit narrows the region."""

    def narrow(self, region: Region) -> None:
        """Add this limit to the region's bounds, groups or turnover, which every solver takes."""
        if not self.needs_cvxpy:
            raise SettingError(f"{type(self).__name__} must define narrow or cvxpy_form")

    def cvxpy_form(self, model: "Model") -> list[Any]:
        """Convex cvxpy constraints on ``model.weights``. They send the problem to cvxpy."""
        return []

    @property
    def needs_cvxpy(self) -> bool:
        return type(self).cvxpy_form is not Constraint.cvxpy_form

    def check_set(self, uncertainty: Any) -> None:
        """Refuse a set that has no meaning for this limit."""

    def room(self, box: "Box", weights: np.ndarray) -> float:
        """The largest multiple of these weights within this limit, if holding cash can meet it."""
        return 1.0

    def breaches(self, outcome: Outcome) -> Iterable[Breach]:
        """Each way in which real holdings, in whole lots, break this limit."""
        return ()

    def describe_binding(self, optimum: Optimum) -> Iterable[str]:
        """Words for each way in which an optimum is at this limit."""
        return ()

    def describe_unmet(self, model: "Model", closest: np.ndarray | None) -> str:
        """Words for this limit when no portfolio meets it. ``closest`` comes nearest to it."""
        return f"{self!r} together with the other limits"

    def named_tickers(self) -> Collection[str]:
        """The tickers that this limit mentions, so that misspelt ones can be refused."""
        return ()

    def unknown_tickers(self, known: Collection[str]) -> list[str]:
        """Those of :meth:`named_tickers` that are not ``known``."""
        return [name for name in dict.fromkeys(self.named_tickers()) if name not in known]

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        """This limit, with what it takes from a strategy's snapshot."""
        return self

    def as_solved(self, tickers: pd.Index) -> tuple[Self, str]:
        """The limit that a solve on these stocks applies, and a warning if that is another."""
        return self, ""

    def recorded(self) -> dict[str, float]:
        """What a rebalance records of a limit that is no part of the region."""
        return {}

    @property
    def option(self) -> str:
        """The option that adds such a limit, for messages. Empty if there is none."""
        rows = [row for row in OPTIONS.values() if row.adds.split(".")[0] == type(self).__name__]
        return str(vars(self).get("_option", rows[-1].name if rows else ""))

    def set_by(self, option: str) -> Self:
        """This limit, marked as coming from another option."""
        vars(self)["_option"] = option
        return self

    def replacement_key(self) -> Any:
        """A new limit on a paper account replaces the stored one that has the same key."""
        return type(self)


def slack(limit: Any) -> Any:
    """How far whole lots may miss a limit on a weight: a tenth of it, and at most 0.005."""
    return np.minimum(0.1 * abs(limit), 0.005)


def over(value: float, limit: float) -> bool:
    return bool(value > limit + slack(limit) + 1e-9)


def under(value: float, limit: float) -> bool:
    return bool(value < limit - slack(limit) - 1e-9)
