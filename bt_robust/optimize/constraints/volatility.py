"""The limit on volatility."""

from collections.abc import Iterator
from dataclasses import dataclass

from bt_robust import validate
from bt_robust.optimize.constraints.base import (
    Constraint,
    Optimum,
)
from bt_robust.optimize.problem import Region


@dataclass(frozen=True)
class MaxVolatility(Constraint):
    """The worst yearly volatility over the set is at most ``limit``."""

    limit: float
    yearly = True

    def __post_init__(self) -> None:
        validate.yearly("the limit on volatility", self.limit, 0, 3)

    def narrow(self, region: Region) -> None:
        region.max_volatility = min(self.limit, region.max_volatility or self.limit)

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if optimum.volatility_reaches(optimum.solution.worst_variance, self.limit):
            yield f"the worst volatility is at its limit of {self.limit:.1%}"
