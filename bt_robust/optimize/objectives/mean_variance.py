"""The objectives on the robust frontier, which a search over γ finds. Figures are annual."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from bt_robust import validate
from bt_robust.optimize.constraints.base import NEAR, Optimum
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.problem import Problem

if TYPE_CHECKING:
    from bt_robust.rebalancing import Snapshot


@dataclass(frozen=True)
class MaxSharpe(Objective):
    """The highest Sharpe ratio, in the worst case over the set and after trading costs.

    If no portfolio beats cash, the least risky one is taken, and a note says so.

    Args:
        cash_rate: The return on cash, as a fraction a year. By default a strategy takes the
            account's rate, and the optimiser alone takes zero.

    Example:
        Two uncorrelated stocks of equal risk earn 4% and 8% a year, or 2% and 6% over cash.

        >>> import pandas as pd
        >>> from bt_robust import MaxSharpe, Nominal, RobustOptimizer
        >>> yearly = pd.DataFrame({"A": [0.14, 0.14, -0.06, -0.06], "B": [0.18, -0.02] * 2})
        >>> optimizer = RobustOptimizer(Nominal(), objective=MaxSharpe(0.02), periods_per_year=1)
        >>> optimizer.optimize(yearly).weights.round(2).to_dict()
        {'A': 0.25, 'B': 0.75}
    """

    cash_rate: float | None = None

    def __post_init__(self) -> None:
        if self.cash_rate is not None:
            validate.yearly("the cash rate", self.cash_rate, -1, 2)

    def state(self, problem: Problem) -> None:
        problem.cash_rate = (self.cash_rate or 0.0) / problem.periods

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        return replace(self, cash_rate=snapshot.cash_rate) if self.cash_rate is None else self

    def warnings(self, problem: Problem, weights: np.ndarray) -> Iterator[str]:
        if problem.net_mean(weights) <= 0:
            yield "no portfolio beats cash in the worst case: the least risky was taken"


@dataclass(frozen=True)
class MaxReturn(Objective):
    """The highest return, in the worst case over the set and after trading costs.

    It takes no account of risk, so it is meant to go with :class:`MaxVolatility`.

    Example:
        A earns 4% a year and B 8%, but B alone has a volatility of 11.5%.

        >>> import pandas as pd
        >>> from bt_robust import MaxReturn, MaxVolatility, Nominal, RobustOptimizer
        >>> yearly = pd.DataFrame({"A": [0.14, 0.14, -0.06, -0.06], "B": [0.18, -0.02] * 2})
        >>> limits = [MaxVolatility(0.1)]
        >>> optimizer = RobustOptimizer(
        ...     Nominal(), constraints=limits, objective=MaxReturn(), periods_per_year=1
        ... )
        >>> solution = optimizer.optimize(yearly)
        >>> solution.weights.round(2).to_dict(), round(solution.worst_variance**0.5, 3)
        ({'A': 0.15, 'B': 0.85}, 0.1)
    """

    def state(self, problem: Problem) -> None:
        problem.risk_aversion = 0.0


@dataclass(frozen=True)
class MinRisk(Objective):
    """The least variance, in the worst case over the set.

    Args:
        target_return: The least that the portfolio must earn, as a fraction a year, in the worst
            case and after trading costs. One that is out of reach raises :class:`InfeasibleError`.
            By default there is no target.
        cash_rate: The annual return on any share in cash, which counts towards the target. By
            default a strategy takes the account's rate, and the optimiser alone takes zero.

    Example:
        Two uncorrelated stocks of equal risk earn 4% and 8% a year. Half of each would earn 6%.

        >>> import pandas as pd
        >>> from bt_robust import MinRisk, Nominal, RobustOptimizer
        >>> yearly = pd.DataFrame({"A": [0.14, 0.14, -0.06, -0.06], "B": [0.18, -0.02] * 2})
        >>> optimizer = RobustOptimizer(Nominal(), objective=MinRisk(0.07), periods_per_year=1)
        >>> optimizer.optimize(yearly).weights.round(2).to_dict()
        {'A': 0.25, 'B': 0.75}
    """

    target_return: float | None = None
    cash_rate: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.cash_rate is not None:
            validate.yearly("the cash rate", self.cash_rate, -1, 2)
        if self.target_return is not None:
            validate.yearly("the target return", self.target_return, -5, 3)

    def state(self, problem: Problem) -> None:
        given, interest = self.target_return, self._interest(problem.region.invested)
        problem.target = -float("inf") if given is None else (given - interest) / problem.periods

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        follows = self.cash_rate is None and self.target_return is not None
        return replace(self, cash_rate=snapshot.cash_rate) if follows else self

    def _interest(self, invested: float) -> float:
        return (self.cash_rate or 0.0) * (1 - invested)

    def describe_binding(self, optimum: Optimum) -> Iterator[tuple[str, str]]:
        earned = (optimum.solution.worst_mean - optimum.solution.trading_cost) * optimum.periods
        earned += self._interest(optimum.solution.weights.sum())
        if self.target_return is not None and abs(earned - self.target_return) < NEAR:
            yield "target_return", f"the worst return is at its floor of {self.target_return:.1%}"
