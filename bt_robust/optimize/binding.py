"""The constraints that a solution is at the limit of."""

from collections.abc import Iterator

from bt_robust.optimize.constraints.base import Optimum
from bt_robust.optimize.constraints.record import RECORDED, Limits


def binding(optimum: Optimum) -> Iterator[tuple[str, str]]:
    """Each such constraint's class, and words for how it binds."""
    tickers = optimum.solution.weights.index
    for constraint in optimum.solution.constraints:
        parts = list(Limits.of([constraint], 0.0, tickers, optimum.holdings).constraints())
        if type(constraint) not in RECORDED:
            parts.append(constraint)
        details = dict.fromkeys(text for part in parts for text in part.describe_binding(optimum))
        yield from ((type(constraint).__name__, detail) for detail in details)
