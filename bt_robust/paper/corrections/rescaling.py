"""Telling a rescaled history from a restated one.

An adjusted series divides all earlier closes by one factor at each dividend or split. So the old
closes over the new ones are level from one ex-date to the next, and each step is an action.
"""

from typing import Any

import numpy as np

from bt_robust.market.actions.split_ratios import split_ratio

LARGE = 1.25
"""A change of scale beyond this factor is too large to be a dividend."""
NOISE = 2e-6
"""How far closes in single precision differ between downloads."""
UNDONE = 0.05
"""A change of scale counts as reversed if at most this fraction of it remains."""


def steps_between(old: np.ndarray, new: np.ndarray, least_tick: float) -> np.ndarray:
    """For each close, the factor by which the scale steps after it. Rounding makes no step."""
    slack = _rounding(old, least_tick) + _rounding(new, least_tick)
    low, high = old / new * (1 - slack), old / new * (1 + slack)
    levels, end = np.ones(len(old) + 1), len(np.trim_zeros(old != new, "b"))
    while end:
        floor = np.maximum.accumulate(low[:end][::-1])
        ceiling = np.minimum.accumulate(high[:end][::-1])
        part = slice(end - int((floor <= ceiling).sum()), end)
        level, doubt = old[part].sum() / new[part].sum(), slack[part]
        if abs(level - 1) > doubt.mean() * min(2 / np.sqrt(len(doubt)), 1) + 5 * NOISE:
            levels[part] = level
        end = part.start
    return levels[:-1] / levels[1:]


def levels_of(steps: np.ndarray) -> np.ndarray:
    """The ratio of old to new closes that these changes of scale imply."""
    return np.cumprod(steps[::-1])[::-1]


def actions_in(steps: np.ndarray, known: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those of the ``steps`` that are corporate actions: as they are, and where to book them.

    ``known`` are the steps that were booked before, and ``total`` has the listed actions too.
    """
    for taken in (steps, _usual_step(steps)):
        placed = _beside_known(taken, known)
        large, after = is_large(placed), placed * total
        fresh = large & is_large(after) & is_large(placed * known)
        falls = (placed < 1) & ~large & (after - 1 < -UNDONE * np.abs(total - 1))
        if fresh.sum() <= 1 and not falls.any():  # else a stretch of prices was restated
            return taken, placed
    return np.ones(len(steps)), np.ones(len(steps))


def undoes(steps: Any, known: Any) -> Any:
    return abs(steps * known - 1) < UNDONE * abs(known - 1)


def _beside_known(steps: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Cancel a change of scale against the earlier one that it reverses."""
    placed = steps.copy()
    for at in np.flatnonzero((steps < 1) & (known == 1)):
        if len(earlier := np.flatnonzero(undoes(steps[at], known[:at]) & (placed[:at] == 1))):
            placed[earlier[-1]], placed[at] = steps[at], 1.0
    return placed


def _usual_step(steps: np.ndarray) -> np.ndarray:
    """The change of scale that most closes show, when some were also restated."""
    levels, found = levels_of(steps), np.ones(len(steps))
    agree = np.flatnonzero(np.abs(levels / np.median(levels) - 1) < 1e-3)
    if 2 * len(agree) > len(steps) and abs(np.median(levels) - 1) > NOISE:
        found[agree[-1]] = levels[agree].mean()
    return found


def is_large(ratio: np.ndarray) -> np.ndarray:
    return np.abs(np.log(ratio)) > np.log(LARGE) - 1e-3  # type: ignore[no-any-return]


def split_within(step: float) -> float:
    """The usual split that a large step stands for, with or without a dividend. Else 1."""
    if step == 1 or not is_large(np.array(step)):
        return 1.0
    ratio = split_ratio(step, 0.002) or split_ratio(step, 0.05)
    return ratio if ratio and step > 0.998 * ratio else 1.0


def _rounding(close: np.ndarray, least_tick: float) -> np.ndarray:
    """How far each close may be from its true value, as a share of it."""
    on_grid = (n for n in range(7) if np.allclose(close.round(n), close, 1e-7, 0))
    tick = max(10.0 ** -next(on_grid, 9), least_tick)
    if tick > 0.01 and len(np.unique(close)) < 10:  # so few round numbers are exact
        tick = 0.01
    return tick / 2 / close + NOISE
