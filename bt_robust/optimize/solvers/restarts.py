"""Looking for a better local optimum, where the one at hand has no proof."""

from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np

from bt_robust.optimize.problem import Point

FEW, CORNERS = 12, 8
"""The search is thorough up to ``FEW`` stocks. With more, it restarts from ``CORNERS`` of them."""


def best_of_restarts(
    best: Point,
    descend: Callable[[np.ndarray, float], Point],
    corner: Callable[[np.ndarray], np.ndarray | None],
    ranking: np.ndarray,
    movable: np.ndarray,
    tolerance: float,
    corners: int = CORNERS,
    few: int = FEW,
) -> Point:
    """Start again from each stock's corner, halfway between two, and with two exchanged.

    ``corner`` gives the portfolio for an order of preference. ``descend`` takes a start, and the
    objective to beat.
    """
    seen: set[bytes] = set()

    def start_between(*orders: np.ndarray) -> None:
        nonlocal best
        ends = [] if best.proven else [end for o in orders if (end := corner(o)) is not None]
        if ends and (key := (start := np.mean(ends, axis=0)).tobytes()) not in seen:
            seen.add(key)
            other = descend(start, best.objective - tolerance)
            if other.objective < best.objective - tolerance:
                best = other

    def led_by(order: np.ndarray, *stocks: int) -> np.ndarray:
        return np.array([*stocks, *(each for each in order.tolist() if each not in stocks)])

    thorough = movable.sum() <= few
    stocks = ranking[movable[ranking]] if thorough else ranking[:corners]
    for first in stocks:
        start_between(led_by(ranking, first))
    for one, other in combinations(stocks if thorough else (), 2):
        start_between(led_by(ranking, one, other), led_by(ranking, other, one))
    tried = None
    while thorough and tried is not best:
        tried, order = best, ranking[np.argsort(-best.weights[ranking], kind="stable")]
        for out, new in permutations(stocks, 2):
            if tried.weights[out] > tried.weights[new]:
                start_between(led_by(led_by(order[::-1], out)[::-1], new))
    return best
