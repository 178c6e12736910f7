"""Tidying an array gives what tidying each number gives."""

import numpy as np

from bt_robust.allocation.shares import tidy, whole_list


def test_arrays_are_tidied_like_single_numbers():
    rng = np.random.default_rng(0)
    ties = (rng.integers(0, 10**9, 2000) + 0.5) / 1e9
    sizes = rng.normal(0, 1, 4000) * 10.0 ** rng.integers(-12, 17, 4000)
    for values in (
        ties,
        np.r_[ties, ties + 3000, sizes, 0.1 + 0.2, 3 - 1e-13],
        np.array([-4.0, 1e18]),
        sizes.round(),
    ):
        assert repr(whole_list(values, tidying=True)) == repr(
            [tidy(each) for each in values.tolist()]
        )
