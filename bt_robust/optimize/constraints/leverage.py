"""Short sales and borrowed cash: how much is allowed, and what borrowing shares costs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.base import NEAR, Breach, Constraint, Optimum, Outcome
from bt_robust.optimize.constraints.weights import CashShare
from bt_robust.optimize.problem import Region, short_weight

MOST = 20.0
"""A higher leverage was surely meant as a percentage."""
SLACK = 0.02
"""How far lots and fees may take the net weight from its aim, or the gross above its limit."""


@dataclass(frozen=True)
class Leverage(Constraint):
    """Allow short sales or borrowed cash, up to a limit on the sum of the absolute weights.

    Args:
        limit: The maximum sum of the absolute weights: 1.6 for 130/30.
        net: The sum of the weights: 1 by default, or 0 for a market-neutral portfolio. Above 1,
            cash is borrowed. The shorts weigh at most (``limit`` − ``net``) / 2 together.

    Example:
        Two uncorrelated stocks of equal risk earn −4% and 8% a year.

        >>> import pandas as pd
        >>> from bt_robust.optimize import Leverage, RobustOptimizer
        >>> from bt_robust import Nominal
        >>> yearly = pd.DataFrame({"A": [0.06, 0.06, -0.14, -0.14], "B": [0.18, -0.02] * 2})
        >>> optimizer = RobustOptimizer(Nominal(), 2, [Leverage(1.6, net=1.0)])
        >>> optimizer.optimize(yearly).weights.round(2).to_dict()
        {'A': -0.3, 'B': 1.3}
    """

    limit: float
    net: float = 1.0

    def __post_init__(self) -> None:
        validate.number("leverage", self.limit, strict=True)
        if self.limit > MOST:
            raise SettingError(
                f"leverage is a multiple of the account, of at most {MOST:g}: for "
                f"{self.limit:g}%, write {self.limit / 100:g}"
            )
        validate.number("net", self.net, -MOST, MOST)
        if abs(self.net) > self.limit:
            raise SettingError(
                f"weights that add up to net={self.net:g} need a leverage of at least "
                f"{abs(self.net):g}, not {self.limit:g}; raise leverage, or give another net"
            )

    @property
    def max_short(self) -> float:
        """The most that the short positions may weigh together."""
        return round((self.limit - self.net) / 2, 12)

    @property
    def option(self) -> str:
        return "leverage"

    def widen(self, region: Region) -> None:
        region.invested = self.net
        region.allow_shorts(0 - self.max_short, self.max_short)

    def narrow(self, region: Region) -> None:
        allowed = max(self.max_short, short_weight(region.holdings[region.frozen]))
        region.max_short = min(allowed, region.max_short or 0.0)

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        gross, net = sum(map(abs, outcome.after.values())), sum(outcome.after.values())
        if gross > self.limit + SLACK:
            detail = f"the gross exposure was {gross:.1%} against {self.limit:.1%}"
            yield Breach("the Leverage limit", gross - self.limit, detail)
        if self.net is not None and abs(net - self.net) > SLACK * max(self.limit, 1):
            detail = f"the weights added up to {net:.1%} against {self.net:.1%}"
            yield Breach("the net exposure", abs(net - self.net), detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if optimum.solution.weights.abs().sum() > self.limit - NEAR:
            yield f"the gross exposure is at its limit of {100 * self.limit:.4g}%"


@dataclass(frozen=True, repr=False)
class Borrowing(Brief, Constraint):
    """What it costs to borrow shares for a short sale, and which cannot be borrowed.

    A strategy takes both from its account's ``borrow_fee`` and ``no_short``.

    Args:
        fee: An annual rate on the value of a short position: one for all stocks, or a mapping by
            ticker with "*" for the others. The default is 0.
        no_short: The tickers that cannot be sold short. By default there are none.

    Example:
        >>> import pandas as pd
        >>> from bt_robust.optimize import Borrowing, Leverage, RobustOptimizer
        >>> from bt_robust import Nominal
        >>> yearly = pd.DataFrame({"A": [0.06, 0.06, -0.14, -0.14], "B": [0.18, -0.02] * 2})
        >>> limits = [Leverage(1.6), Borrowing(fee=0.1)]
        >>> optimizer = RobustOptimizer(Nominal(), 2, limits, periods_per_year=1)
        >>> optimizer.optimize(yearly).weights.round(2).to_dict()
        {'A': 0.0, 'B': 1.0}
    """

    fee: float | Mapping[str, float] = 0.0
    no_short: Collection[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.no_short, str):
            raise SettingError(f"no_short must be a list of tickers, not {self.no_short!r}")
        vars(self).update(no_short=tuple(self.no_short))
        if isinstance(self.fee, Mapping | pd.Series):
            vars(self).update(fee=dict(self.fee))
        for rate in self.fee.values() if isinstance(self.fee, Mapping) else [self.fee]:
            validate.number("the borrowing fee", rate)

    @property
    def yearly(self) -> bool:  # type: ignore[override]
        return bool(self.fee)

    def named_tickers(self) -> Collection[str]:
        named = [t for t in self.fee if t != "*"] if isinstance(self.fee, Mapping) else []
        return [*named, *self.no_short]

    def narrow(self, region: Region) -> None:
        if not region.signed:
            return
        if self.no_short:
            barred = region.tickers.isin(self.no_short) & ~region.frozen
            np.maximum(region.lower, 0.0, out=region.lower, where=barred)
        if isinstance(fee := self.fee, Mapping):
            fees = [fee.get(ticker, fee.get("*", 0.0)) for ticker in region.tickers.tolist()]
            region.borrow_fees = np.array(fees, dtype=float)
        elif fee:
            region.borrow_fees = np.full(len(region.tickers), float(fee))


def leverage_of(leverage: float | None, net: float | None) -> Leverage | None:
    """The constraint that these two options stand for."""
    if leverage is None and net is not None:
        raise SettingError(
            "net needs leverage, the maximum sum of absolute weights: for a market-neutral "
            "portfolio, try leverage=2 with net=0"
        )
    return None if leverage is None else Leverage(leverage, 1.0 if net is None else net)


def check_leverage(constraints: Sequence[Constraint]) -> None:
    """Refuse constraints that give the weights two different sums."""
    if not (nets := sorted({each.net for each in constraints if isinstance(each, Leverage)})):
        return
    if len(nets) > 1:
        raise SettingError(f"Leverage is given with a net of both {nets[0]:g} and {nets[1]:g}")
    if any(isinstance(each, CashShare) and each.share for each in constraints):
        raise SettingError(
            "cash_share (CashShare) does not go with leverage; lower net to hold cash instead"
        )
