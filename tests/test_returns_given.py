"""Whatever takes returns refuses prices."""

import numpy as np
import pandas as pd
import pytest

import bt_robust
from bt_robust import Box, BtRobustWarning, DataError, Nominal, RobustOptimizer, frontier
from bt_robust.research import Evidence
from tests.support.markets import quiet_market

MARKET = quiet_market(8, 200)
RETURNS = MARKET.returns


class Own:
    def estimate(self, returns):
        return Nominal().estimate(returns.clip(upper=0.001))


SETS = [bt_robust.MovingWindow(), bt_robust.Bootstrap(), bt_robust.Ball(), Nominal()]
SETS += [bt_robust.ShrunkCovariance(), bt_robust.FactorModel(), bt_robust.ExponentialWeights()]
ENTRIES = [each.estimate for each in SETS] + [frontier, Evidence]
ENTRIES += [RobustOptimizer().optimize, RobustOptimizer().set_of, RobustOptimizer(Own()).optimize]


@pytest.mark.parametrize("entry", ENTRIES)
def test_prices_penny_prices_gross_returns_and_one_column_of_prices_are_refused(entry):
    one = RETURNS.assign(LEVEL=MARKET.close.iloc[1:, 0])
    for table in (MARKET.close, MARKET.close / 1000, 1 + RETURNS, one):
        with pytest.raises(DataError, match="look like prices"):
            entry(table)


def test_returns_that_never_fall_are_still_returns():
    bills = RETURNS.assign(BILLS=0.0002)
    rally = pd.DataFrame({"A": [0.25] * 9 + [0.2], "B": np.linspace(0, 0.1, 10)})
    for table in (bills, rally):
        assert isinstance(Nominal().estimate(table), Box)


def test_returns_in_percent_are_warned_of():
    with pytest.warns(BtRobustWarning, match="in percent"):
        RobustOptimizer(Nominal()).optimize(100 * RETURNS)
