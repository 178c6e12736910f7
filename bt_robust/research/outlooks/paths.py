"""Paths of a portfolio's future value, drawn from its past months."""

import numpy as np

from bt_robust.uncertainty.schemes import cube_root_block, draw_rows


def log_returns(returns: np.ndarray) -> np.ndarray:
    """The logarithms of 1 + return. A month that loses everything is NaN."""
    return np.log1p(np.where(returns > -1, returns, np.nan))


def draw_growth(
    returns: np.ndarray, months: int, paths: int, seed: int, mean: float | None = None
) -> np.ndarray:
    """Monthly growth factors of shape (paths, months), from a history of n monthly ``returns``.

    Each path is a circular block bootstrap of the log returns, in blocks of b = ∛n months. The
    history's mean and variance are only estimates, so each path gets its own:

    - Its mean is that of a second resample of all n months.
    - Its deviations are scaled by √(n / (n − b) × ν / χ²(ν)). The first factor undoes the bias
      of a block bootstrap's variance, and ν = 1.5 (n / b − 1) is its degrees of freedom.

    ``mean`` replaces the mean monthly log return. A month that lost everything does so in any path
    that draws it.
    """
    rng, logs, count = np.random.default_rng(seed), log_returns(returns), len(returns)
    block, deviations = cube_root_block(count), np.nan_to_num(logs - np.nanmean(logs))
    rows = draw_rows("circular", count, months, block, paths, rng)
    error = deviations[draw_rows("circular", count, count, block, paths, rng)].mean(axis=1)
    freedom = 1.5 * (count / block - 1)
    scale = np.sqrt(count / (count - block) * freedom / rng.chisquare(freedom, paths))
    drawn = scale[:, None] * (deviations[rows] + error[:, None])
    growth = np.exp((np.nanmean(logs) if mean is None else mean) + drawn)
    return np.where(np.isnan(logs)[rows], 0.0, growth)


def accumulate(growth: np.ndarray, value: float, deposit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each path's value now and after each month, and whether its money has run out by then.

    The ``deposit`` comes at the end of each month. A value never falls below zero.
    """
    values = np.full((growth.shape[1] + 1, len(growth)), float(value))
    empty = np.zeros(values.shape, bool)
    for month, factors in enumerate(growth.T, 1):
        values[month] = np.maximum(values[month - 1] * factors + deposit, 0.0)
        empty[month] = empty[month - 1] | (values[month] == 0) | (factors == 0)
    return values.T, empty.T
