"""The limit on conditional value at risk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_robust import validate
from bt_robust.optimize.constraints.base import Constraint, Optimum
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.tails import Tails, check_has_tails

if TYPE_CHECKING:
    from bt_robust.optimize.model import Model


def check_confidence(confidence: float) -> None:
    validate.number("cvar_confidence", confidence, 0.5, 0.9999)


@dataclass(frozen=True)
class MaxCVaR(Constraint):
    """The worst CVaR over the set is at most ``limit``. See :class:`MinCVaR` for the sets.

    A strategy holds cash if no fully invested portfolio meets the limit.

    Args:
        limit: The mean loss on the worst bars, as a fraction of the portfolio. It is for one bar,
            and is not annualised: on daily prices, 0.02 is 2% in a day.
        confidence: The worst bars are the last 1 − ``confidence`` of them. The default is 0.95.

    Example:
        A earns more than B, but loses 4% on the worst of four days, when B loses nothing.

        >>> import pandas as pd
        >>> from bt_robust import MaxCVaR, Nominal, RobustOptimizer
        >>> daily = pd.DataFrame({"A": [-0.04, 0.04, 0.04, 0.04], "B": [0, 0.01, 0.01, 0.01]})
        >>> optimizer = RobustOptimizer(Nominal(), 1, [MaxCVaR(0.01, confidence=0.75)])
        >>> optimizer.optimize(daily).weights.round(4).to_dict()
        {'A': 0.25, 'B': 0.75}
    """

    limit: float
    confidence: float = 0.95

    def __post_init__(self) -> None:
        validate.number("max_cvar, a fraction for one bar,", self.limit, 0, 1, strict=True)
        check_confidence(self.confidence)

    def check_set(self, uncertainty: Any) -> None:
        check_has_tails(uncertainty, "MaxCVaR (max_cvar)")

    def cvxpy_form(self, model: "Model") -> list[Any]:
        return [Tails.of(model.box).expression(model.weights, self.confidence) / self.limit <= 1]

    def room(self, box: Box, weights: np.ndarray) -> float:
        return self.limit / max(Tails.of(box).cvar(weights, self.confidence), self.limit)

    def recorded(self) -> dict[str, float]:
        return {"max_cvar": self.limit}

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if (box := optimum.box()) is not None:
            x = optimum.solution.weights.reindex(box.tickers, fill_value=0).to_numpy()
            if Tails.of(box).cvar(x, self.confidence) > self.limit * (1 - 1e-3):
                yield f"the worst CVaR is at its limit of {self.limit:.2%} a bar"

    def describe_unmet(self, model: "Model", closest: np.ndarray | None) -> str:
        least = 0 if closest is None else Tails.of(model.box).cvar(closest, self.confidence)
        found = f"the least is {least:.2%}"
        if least <= self.limit:
            found = "none was found within the other limits"
        return f"MaxCVaR of {self.limit:.2%} a bar in the worst case: {found}"
