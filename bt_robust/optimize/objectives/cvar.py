"""The least conditional value at risk."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.base import Optimum
from bt_robust.optimize.constraints.cvar import check_confidence
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.objectives.cvar_program import SERVED, CVaRProgram
from bt_robust.optimize.objectives.mean_variance import MinRisk
from bt_robust.optimize.problem import Problem
from bt_robust.uncertainty import Budgeted, Ellipsoid, Semidefinite
from bt_robust.uncertainty.risk import RiskModel
from bt_robust.uncertainty.tails import Tails, check_has_tails, parts_of

if TYPE_CHECKING:
    from bt_robust.optimize.model import Model
    from bt_robust.rebalancing import Snapshot

NAME = "MinCVaR (the objective min-cvar)"


@dataclass(frozen=True)
class MinCVaR(Objective):
    """The least conditional value at risk: the mean loss on the worst bars, plus any costs.

    It is a fraction of the portfolio for one bar, and is not annualised. The worst case is taken
    over the set: the sample for :class:`Nominal`, every mixture of the windows for
    :class:`MovingWindow`, and a Wasserstein ball for :class:`Ball`. Other sets are refused.

    Args:
        confidence: The worst bars are the last 1 − ``confidence`` of them. The default is 0.95.
        target_return, cash_rate: As for :class:`MinRisk`. Both are annual.

    Example:
        A loses 6% on one of four days and B 2% on another. At these weights either loss is 1.5%.

        >>> import pandas as pd
        >>> from bt_robust import MinCVaR, Nominal, RobustOptimizer
        >>> daily = pd.DataFrame({"A": [-0.06, 0, 0.04, 0.04], "B": [0, -0.02, 0.01, 0.01]})
        >>> solution = RobustOptimizer(Nominal(), objective=MinCVaR(0.75)).optimize(daily)
        >>> solution.weights.round(4).to_dict(), round(solution.objective, 4)
        ({'A': 0.25, 'B': 0.75}, 0.015)
    """

    confidence: float = 0.95
    target_return: float | None = None
    cash_rate: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_confidence(self.confidence)
        self._target()

    def _target(self) -> MinRisk:
        return MinRisk(self.target_return, self.cash_rate)

    @property
    def yearly(self) -> bool:
        return self.target_return is not None

    def check_set(self, uncertainty: Any) -> None:
        check_has_tails(uncertainty, NAME)
        for part in parts_of(uncertainty):
            name = type(part).__name__
            if isinstance(part, RiskModel | Semidefinite):
                option = "risk_model" if isinstance(part, RiskModel) else "semidefinite"
                raise SettingError(f"{NAME} uses no covariance; drop {name} ({option})")
            if isinstance(part, Budgeted | Ellipsoid) and self.target_return is None:
                raise SettingError(
                    f"{NAME} has no meaning over {name}, which bounds only the means; drop the "
                    "budget or the ellipsoid, or give a target_return"
                )

    def state(self, problem: Problem) -> None:
        if self.target_return is not None:
            self._target().state(problem)
        problem.objective = self

    def cvxpy_form(self, model: "Model") -> Any:
        return Tails.of(model.box).expression(model.weights, self.confidence) + model.cost

    def fast_solver(self, problem: Problem) -> Any:
        return CVaRProgram if problem.has_only(SERVED) else None

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        return replace(self, cash_rate=self._target().for_rebalance(snapshot).cash_rate)

    def describe_binding(self, optimum: Optimum) -> Iterable[tuple[str, str]]:
        return self._target().describe_binding(optimum)
