"""Whether a strategy may sell short or borrow cash, and on which terms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.constraints.leverage import Borrowing, Leverage, check_leverage, leverage_of
from bt_robust.optimize.problem import Region
from bt_robust.rebalancing.portfolio import Portfolio

if TYPE_CHECKING:
    from bt_robust.rebalancing.plan import Plan


class Permits:
    """What ``plan`` may do in ``portfolio``, whose account is told before the first bar.

    Attributes:
        leverage: The plan's own, if it has one.
        loans: Whether the weights may add up to more than 1.
    """

    def __init__(self, portfolio: Portfolio, plan: "Plan") -> None:
        self._account, self._tickers = portfolio.account, portfolio.tape.tickers
        self._buy_only, self._shorts, self.loans = plan.buy_only, False, False
        self._terms: Borrowing | None = None
        self.leverage = leverage_of(plan.leverage, plan.net)
        self.no_short: frozenset[str] = frozenset()
        if (account := self._account) is not None:
            self.no_short = frozenset(
                self._tickers[col] for col in account.unshortable.nonzero()[0]
            )
            fees = dict(zip(self._tickers, account.borrow_fees.tolist(), strict=True))
            fee = fees if len({*fees.values()}) > 1 else max(fees.values(), default=0.0)
            self._terms = Borrowing(fee, sorted(self.no_short)) if fee or self.no_short else None
        if self.leverage is not None:
            self.allow_for(())
            if plan.net is None:  # a user's own weights may add up to anything within the limit
                self.allow(shorts=False, loans=self.leverage.limit > 1)

    @property
    def shorts(self) -> bool:
        """Whether the weights may be negative."""
        return self._shorts or (self._account is not None and self._account.may_short)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """What joins the constraints of any optimiser."""
        return tuple(filter(None, (self.leverage, self._terms if self.shorts else None)))

    def allow_for(self, constraints: Sequence[Constraint]) -> None:
        """Allow what an optimiser needs under these constraints and the plan's leverage."""
        if not (constraints := (*self.constraints, *constraints)):
            return
        check_leverage(constraints)
        region = Region.widest(pd.Index(self._tickers), np.zeros(len(self._tickers)), constraints)
        self.allow(bool(region.max_short), region.invested > 1)
        limits = [each.limit for each in constraints if isinstance(each, Leverage)]
        margin = 0 if self._account is None else self._account.margin.maintenance_margin
        if min(limits, default=0) * margin >= 1:
            raise SettingError(
                f"leverage={min(limits):g} would bring a margin call at once, since "
                f"maintenance_margin={margin:g}; keep leverage below {1 / margin:.3g}, or lower "
                "maintenance_margin"
            )

    def allow(self, shorts: bool, loans: bool) -> None:
        """Allow any short sales from now on, and say whether the strategy needs loans."""
        if shorts and self._buy_only:
            raise SettingError(
                "buy_only and buy-and-hold sell nothing, so they do not go with the short sales "
                "that leverage or negative weights allow"
            )
        self._shorts, self.loans = self._shorts or shorts, loans
        if self._account is not None:
            self._account.may_short, self._account.may_borrow = self.shorts, loans
