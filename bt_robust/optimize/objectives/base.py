"""What an objective is."""

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.base import Optimum
from bt_robust.optimize.problem import Problem
from bt_robust.serialization import Stored

if TYPE_CHECKING:
    from bt_robust.optimize.model import Model
    from bt_robust.rebalancing import Snapshot


class Objective(Stored):
    """What is minimised in place of the utility. A subclass defines :meth:`cvxpy_form`."""

    @property
    def yearly(self) -> bool:
        """Whether it may hold an annual figure, which needs the number of bars in a year."""
        return any(isinstance(value, Real) and value for value in vars(self).values())

    def cvxpy_form(self, model: "Model") -> Any:
        """A convex cvxpy expression of ``model.weights`` to minimise."""
        raise SettingError(f"{type(self).__name__} must define cvxpy_form")

    def state(self, problem: Problem) -> None:
        """Make this the problem's objective. One on the mean-variance frontier sets its place."""
        problem.objective = self

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        """This objective, with what it takes from a strategy's snapshot."""
        return self

    def check_set(self, uncertainty: Any) -> None:
        """Refuse a set that has no meaning for this objective."""

    def for_returns(self, returns: pd.DataFrame) -> Self:
        """This objective, with what it takes from the returns that the set is estimated on."""
        return self

    def fast_solver(self, problem: Problem) -> Any:
        """A class that solves this problem without cvxpy, as ``WorkingSet`` does, or None."""
        return None

    def warnings(self, problem: Problem, weights: np.ndarray) -> Iterable[str]:
        """Each way in which these optimal weights are not what was asked for."""
        return ()

    def describe_binding(self, optimum: Optimum) -> Iterable[tuple[str, str]]:
        """The name of each limit of its own that an optimum is at, and words for it."""
        return ()
