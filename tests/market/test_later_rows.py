"""A row is read by the rows before it, so that later ones change no earlier fill."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import EqualWeightStrategy, backtest, load_market
from bt_robust.market.model import NEUTRAL
from tests.support.markets import quiet_market
from tests.support.scripts import finished, new_cerebro

CLOSE = quiet_market(2, 120).close.set_axis(["A", "B"], axis=1)
ROW = np.arange(120)


def stock(**columns):
    return {
        "A": pd.DataFrame({"close": CLOSE["A"], **columns}),
        "B": CLOSE[["B"]].set_axis(["close"], axis=1),
    }


def late_coin():
    days = pd.date_range(CLOSE.index[70], CLOSE.index[-1])
    return stock() | {"COIN": pd.DataFrame({"close": 50.0 + np.arange(len(days))}, days)}


def early_coin():
    days = pd.date_range(CLOSE.index[0], periods=70)
    return stock() | {"COIN": pd.DataFrame({"close": 50.0 + np.arange(70)}, days)}


ADJUSTED = CLOSE["A"] * np.where(ROW < 20, 0.98, 1) * np.where(ROW < 100, 0.99, 1)
FINER = (CLOSE["A"] * np.where(ROW < 20, 0.99995, 1)).round(2) + 1e-5 * (ROW > 100)


@pytest.mark.parametrize(
    "source",
    [
        stock(volume=np.where(ROW < 90, 0, 1e6)),
        late_coin(),
        early_coin(),
        stock(**{"adj close": ADJUSTED, "dividends": np.where(ROW == 100, 1.0, 0)}),
        stock(**{"adj close": FINER}),
    ],
    ids=["volume begins", "a coin lists", "a coin ends", "a dividend is listed", "finer decimals"],
)
@pytest.mark.parametrize("bar", [40, 85])
def test_cutting_a_file_short_changes_nothing_before_the_cut(source, bar):
    end = CLOSE.index[bar]
    cut = load_market({t: f.loc[:end] for t, f in source.items() if f.index[0] <= end})
    whole = load_market(source).between(None, end)
    for name in NEUTRAL:
        pd.testing.assert_frame_equal(getattr(cut, name), getattr(whole, name))
    assert cut.close.notna().sum().to_dict() == {t: len(source[t].loc[:end]) for t in cut.tickers}


def test_having_no_volume_is_decided_for_each_ticker():
    source = {
        "FUND": pd.DataFrame({"close": CLOSE["A"], "volume": 0}),
        "STOCK": pd.DataFrame({"close": CLOSE["B"], "volume": 1e6}),
        "SUSPENDED": pd.DataFrame({"close": 50.0, "volume": 0}, CLOSE.index),
    }
    cerebro = new_cerebro()
    for ticker, frame in source.items():
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=ticker)
    cerebro.addstrategy(EqualWeightStrategy, lookback=5)
    rebalances = backtest(source, "equal-weight", lookback=5).ledger.rebalances
    assert rebalances == finished(cerebro)[0].rebalances
    assert [entry.targets for entry in rebalances] == [{"FUND": 0.5, "STOCK": 0.5}] * 6
