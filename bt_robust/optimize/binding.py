"""The constraints that a solution is at the limit of."""

from collections.abc import Iterator

from bt_robust.optimize.constraints.base import Optimum
from bt_robust.optimize.constraints.leverage import Leverage
from bt_robust.optimize.constraints.record import RECORDED, Limits


def binding(optimum: Optimum) -> Iterator[tuple[str, str]]:
    """Each such constraint's class, and words for how it binds."""
    tickers = optimum.solution.weights.index
    for constraint in optimum.solution.constraints:
        # Under leverage, a cap is on short positions too.
        others = [each for each in optimum.solution.constraints if isinstance(each, Leverage)]
        limits = Limits.of([constraint, *others], 0.0, tickers, optimum.holdings)
        parts = [part for part in limits.constraints() if not isinstance(part, Leverage)]
        if isinstance(constraint, Leverage):
            parts = [constraint]
        elif type(constraint) not in RECORDED:
            parts.append(constraint)
        details = dict.fromkeys(text for part in parts for text in part.describe_binding(optimum))
        yield from ((type(constraint).__name__, detail) for detail in details)
