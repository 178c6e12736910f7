"""How each bootstrap scheme draws its rows."""

import numpy as np


def draw_rows(
    scheme: str, rows: int, length: int, block: int, resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Row numbers below ``rows``, of shape (resamples, length).

    "iid" draws rows one by one. "moving" joins blocks of ``block`` consecutive rows, "circular"
    lets them wrap round the end, and "stationary" (Politis–Romano) gives them geometric lengths
    with mean ``block``.
    """
    if scheme == "iid":
        return rng.integers(rows, size=(resamples, length))
    position = np.arange(length)
    if scheme == "stationary":
        starts = rng.integers(rows, size=(resamples, length))
        fresh = rng.random((resamples, length)) < 1 / block
        began = np.maximum.accumulate(np.where(fresh, position, 0), axis=1)
        return (np.take_along_axis(starts, began, axis=1) + position - began) % rows
    choices = rows - block + 1 if scheme == "moving" else rows
    starts = rng.integers(choices, size=(resamples, -(-length // block)))
    return (starts[:, position // block] + position % block) % rows


def cube_root_block(rows: int) -> int:
    """floor(m^(1/3)), also where the floating-point root falls just short of a whole number."""
    nearest = round(rows ** (1 / 3))
    return int(nearest if nearest**3 <= rows else nearest - 1)


def data_driven_block(returns: np.ndarray, scheme: str) -> int:
    """The median over stocks of the Politis–White block length."""
    from arch.bootstrap import optimal_block_length

    moving = returns[:, np.ptp(returns, axis=0) > 0]
    if moving.size == 0:
        return 1
    with np.errstate(all="ignore"):
        lengths = optimal_block_length(moving)
    typical = lengths["stationary" if scheme == "stationary" else "circular"].median()
    return int(np.clip(np.round(np.nan_to_num(typical)), 1, len(returns)))
