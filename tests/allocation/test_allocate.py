import ctypes
import itertools
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bt_robust import Costs, DataError, SettingError, allocate
from tests.support import shared

PRICES = {"A": 30.0, "B": 7.0}
HALF = {"A": 0.5, "B": 0.5}


def test_nearest_gives_all_126_of_the_study_s_share_counts():
    weights, shares, prices = (
        pd.read_csv(shared(f"study/{name}.csv"), index_col=0)
        for name in ("weights", "shares", "prices")
    )
    weights.loc["SDRA", "window_100"] = 0.23054
    found = {
        name: allocate(weights[name], prices["2023-03-24"], 100_000, method="nearest")
        for name in weights
    }
    assert shares.size == 126
    assert pd.DataFrame({name: lots.shares for name, lots in found.items()}).equals(shares)
    assert found["window_5"].cash == -5_600


def test_greedy_rounds_down_and_spends_the_rest_where_it_fits():
    lots = allocate(HALF, PRICES, 100)
    assert (lots.shares.to_dict(), lots.cash) == ({"A": 1, "B": 8}, 14)


def test_lots_may_differ_by_ticker():
    assert allocate(HALF, PRICES, 10_000, {"A": 100, "*": 10}).shares.to_dict() == {
        "A": 100,
        "B": 720,
    }


def test_holdings_at_their_target_pay_no_fee():
    lots = allocate(HALF, PRICES, 420, holdings={"A": 7, "B": 30}, costs=Costs(0.01, 0.01))
    assert (lots.trades.tolist(), lots.fees, lots.cash) == ([0, 0], 0, 0)


@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_selling_out_takes_the_odd_lot_and_a_cash_share_stays(method):
    lots = allocate({"B": 0.5}, PRICES, 4_500, 100, method, holdings={"A": 150})
    assert (lots.trades.to_dict(), lots.cash) == ({"B": 300, "A": -150}, 2_400)


@pytest.mark.slow
@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from([1, 10]), st.booleans(), st.booleans())
@example(446, 1, True, True)
@example(669, 10, True, False)
def test_greedy_is_affordable_and_exact_is_the_closest(seed, lot, invested, charged):
    rng = np.random.default_rng(seed)
    weights, prices = rng.dirichlet(np.ones(3)), rng.uniform(8, 40, 3).round(2)
    held = rng.integers(0, 3, 3) * lot * invested
    cash = float(rng.integers(0, 120) * lot)
    capital = cash + held @ prices
    costs = Costs(0.01, 0.02, 0.5, 0.001, 0.005) if charged else Costs()

    def cash_after(shares):
        trades = (shares - held) * prices
        paid = trades * (1 + np.sign(trades) * costs.slippage)
        fees = np.maximum(np.abs(paid) * np.where(paid > 0, costs.buy, costs.sell), costs.minimum)
        return cash - (paid + (fees - costs.sales_tax * paid.clip(None, 0)) * (paid != 0)).sum(
            axis=-1
        )

    def distance(shares):
        return np.abs(shares * prices - weights * capital).sum(axis=-1) + capital - shares @ prices

    every = lot * np.array(
        list(itertools.product(*(range(int(capital / p / lot) + 1) for p in prices)))
    )
    for method in ("greedy", "exact"):
        lots = allocate(
            pd.Series(weights),
            pd.Series(prices),
            capital,
            lot,
            method,
            holdings=pd.Series(held),
            costs=costs,
        )
        shares = lots.shares.to_numpy()
        assert (shares % lot == 0).all()
        assert lots.cash >= 0
        assert lots.cash == pytest.approx(cash_after(shares), abs=1e-9)
    assert distance(shares) == pytest.approx(
        distance(every[cash_after(every) >= 0]).min(), abs=1e-6
    )


@pytest.mark.parametrize("method", ["greedy", "exact", "nearest"])
@pytest.mark.parametrize(("price", "capital", "shares"), [(0.1, 0.3, 3), (1.1, 110, 100)])
def test_cash_that_is_just_enough_is_enough(method, price, capital, shares):
    assert shares * price > capital, "in binary"
    lots = allocate({"A": 1}, {"A": price}, capital, method=method)
    assert (lots.shares["A"], lots.cash) == (shares, 0)


def test_greedy_tops_up_with_the_last_cent():
    lots = allocate(HALF, {"A": 0.1, "B": 0.1}, 0.3)
    assert (lots.shares.sum(), lots.cash) == (3, 0)


@pytest.mark.skipif(os.name != "posix", reason="flushes the C library's buffers")
def test_exact_writes_nothing_into_a_program_s_output(capfd):
    weights = np.random.default_rng(446).dirichlet(np.ones(3))
    lots = allocate(
        pd.Series(weights),
        pd.Series([10.72, 39.67, 31.31]),
        71.11,
        method="exact",
        holdings=pd.Series([2, 1, 0]),
        costs=Costs(0.01, 0.02, 0.5, 0.001, 0.005),
    )
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")
    assert (lots.shares.tolist(), lots.proven) == ([2, 1, 0], True)


@pytest.mark.parametrize(
    ("arguments", "error", "names"),
    [
        ((HALF, {"A": 1}, 10), DataError, "price for B"),
        ((HALF, {"A": 1, "B": np.nan}, 10), DataError, "price for B"),
        (({"A": -0.1}, PRICES, 10), DataError, "weight of A"),
        (({"A": 50, "B": 50}, PRICES, 10), DataError, "add up to 100"),
        ((HALF, PRICES, -1), SettingError, "capital"),
        ((HALF, PRICES, 10, 0), SettingError, "lot_size"),
        ((HALF, PRICES, 10, {"A": 5}), SettingError, "no entry for B"),
        ((HALF, PRICES, 10, 1, "best"), SettingError, "method"),
    ],
)
def test_bad_input_is_named(arguments, error, names):
    with pytest.raises(error, match=names):
        allocate(*arguments)
