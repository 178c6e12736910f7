"""The limit on turnover."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from bt_robust import validate
from bt_robust.optimize.constraints.base import (
    NEAR,
    Breach,
    Constraint,
    Optimum,
    Outcome,
    over,
)
from bt_robust.optimize.problem import Region


@dataclass(frozen=True)
class Turnover(Constraint):
    """Sell at most this share of the portfolio at one rebalance.

    For an invested portfolio that is one-way turnover, ½ Σ|x − h|. Investing cash is not
    limited, so the first purchase is always possible. Short sales count as sales, except in an
    account that holds nothing yet.
    """

    limit: float

    def __post_init__(self) -> None:
        validate.number("the turnover limit", self.limit, 0, 1)

    def narrow(self, region: Region) -> None:
        if region.max_short and not (region.holdings.any() or region.forced_sales):
            return
        left = max(self.limit - region.forced_sales, 0.0)
        region.max_sold = left if region.max_sold is None else min(left, region.max_sold)

    def breaches(self, outcome: Outcome) -> Iterator[Breach]:
        if over(sold := _sold(outcome.before, outcome.after), self.limit):
            detail = f"{sold:.1%} was sold against {self.limit:.1%}"
            yield Breach("the Turnover limit", sold - self.limit, detail)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        holdings = optimum.holdings
        if holdings and _sold(holdings, optimum.solution.weights) > self.limit - NEAR:
            yield f"sales are at their limit of {100 * self.limit:.3g}%"


def _sold(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    opened = sum(-weight for ticker, weight in after.items() if weight < 0 and ticker not in before)
    return opened + sum(max(weight - after.get(t, 0.0), 0) for t, weight in before.items())
