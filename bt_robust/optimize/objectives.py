"""What the optimiser may seek in place of the study's utility. Figures are yearly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.optimize.problem import Problem


class Objective(ABC):
    """An aim, in its worst case over the set and after trading costs."""

    @property
    def yearly(self) -> bool:
        """Whether it holds a figure that must be brought to one bar."""
        return any(vars(self).values())

    @abstractmethod
    def state(self, problem: Problem) -> None:
        """Make this the problem's aim."""


@dataclass(frozen=True)
class MaxSharpe(Objective):
    """The highest Sharpe ratio over ``cash_rate``. If no portfolio beats cash, the least risk.

    Without a rate, a strategy takes the account's, and the optimiser alone takes zero.
    """

    cash_rate: float | None = None

    def __post_init__(self) -> None:
        if self.cash_rate is not None:
            validate.yearly("the cash rate", self.cash_rate, -1, 2)

    def state(self, problem: Problem) -> None:
        problem.cash_rate = (self.cash_rate or 0.0) / problem.periods


@dataclass(frozen=True)
class MaxReturn(Objective):
    """The highest return, which is meant to go with :class:`MaxVolatility`."""

    def state(self, problem: Problem) -> None:
        problem.risk_aversion = 0.0


@dataclass(frozen=True)
class MinRisk(Objective):
    """The least variance among the portfolios that earn ``target_return``, or among all."""

    target_return: float | None = None

    def __post_init__(self) -> None:
        if self.target_return is not None:
            validate.yearly("the target return", self.target_return, -5, 3)

    def state(self, problem: Problem) -> None:
        given = self.target_return
        problem.target = -float("inf") if given is None else given / problem.periods


NAMED = {
    "utility": None,
    "max-sharpe": MaxSharpe(),
    "max-return": MaxReturn(),
    "min-risk": MinRisk(),
}


def objective_of(given: Objective | str | None, target_return: float | None) -> Objective | None:
    """An objective or its name, with the target that goes with the least risk."""
    if isinstance(given, str):
        validate.choice("objective", given.replace("_", "-"), NAMED)
    found = NAMED[given.replace("_", "-")] if isinstance(given, str) else given
    if target_return is None:
        return found
    if given is not None and not isinstance(found, MinRisk):
        raise SettingError(f"target_return goes with the objective min-risk, and not {given}")
    return MinRisk(target_return)
