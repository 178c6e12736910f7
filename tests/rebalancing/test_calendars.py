"""Each asset is screened, and its orders wait, on its own calendar."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import PaperAccount, backtest, load_market
from bt_robust.market.writing import write_prices
from tests.support.strategies import ENGINES

DAYS = pd.date_range("2020-01-01", periods=500)
WEEKDAY = np.asarray(DAYS.day_of_week)


def prices(shut):
    """A random walk for each ticker, without rows on its ``shut`` days."""
    walk = np.exp(np.random.default_rng(0).normal(0, 0.01, (len(DAYS), len(shut))).cumsum(axis=0))
    return pd.DataFrame(100 * walk, DAYS, list(shut)).mask(pd.DataFrame(shut, DAYS))


def both(table, strategy="equal-weight", **options):
    one, other = (backtest(table, strategy, engine=e, lookback=60, **options) for e in ENGINES)
    assert one.ledger == other.ledger
    return one


WEEKEND = WEEKDAY > 4
WEST = WEEKEND | DAYS.isin(pd.to_datetime(["2020-02-17", "2020-06-01", "2020-09-07", "2021-01-01"]))
EAST = WEEKEND | DAYS.isin(pd.to_datetime(["2020-02-11", "2020-05-01", "2020-09-21", "2020-12-01"]))
NEVER = WEEKDAY < 0


@pytest.mark.parametrize("fill", ["next-open", "close"])
@pytest.mark.parametrize(
    "shut",
    [
        {"A": WEST, "B": WEST, "COIN": NEVER},
        {"A": WEST, "B": EAST, "C": EAST},
        {"A": WEST, "B": np.isin(WEEKDAY, (4, 5)), "C": WEST},
        {"A": WEST, "B": EAST, "COIN": NEVER},
    ],
    ids=["a coin", "other holidays", "Sunday to Thursday", "three calendars"],
)
def test_equal_weight_holds_every_asset_at_every_rebalance(shut, fill):
    result = both(prices(shut), fill=fill, order_life=1)
    for entry in result.ledger.rebalances:
        assert entry.targets == pytest.approx(dict.fromkeys(shut, 1 / 3))
    assert result.weights[result.equity.index.day == 20].sum(axis=1).min() > 0.99
    assert result.warnings == []


def test_a_stock_that_misses_its_exchange_s_sessions_is_still_left_out():
    thin, gone = WEST | (np.arange(500) % 3 == 0), WEST | (DAYS >= "2020-06-25")
    result = both(prices({"A": WEST, "COIN": NEVER, "GONE": gone, "THIN": thin}))
    july = next(entry for entry in result.ledger.rebalances if str(entry.date) == "2020-07-01")
    assert july.left_out == {"GONE": "no recent trade", "THIN": "traded too rarely"}
    assert any(line.startswith("could never be bought: THIN") for line in result.warnings)


def test_weekend_rows_without_volume_are_no_missed_sessions():
    table = prices({"A": WEEKEND, "COIN": NEVER})
    padded = pd.concat({"close": table.ffill(), "volume": table.notna() * 1e9}, axis=1)
    assert both(padded).ledger.fills == both(table).ledger.fills


def test_a_lone_stock_s_long_gap_is_no_holiday():
    result = both(prices({"A": WEST | (DAYS >= "2020-06-15"), "COIN": NEVER}))
    assert [e.frozen for e in result.ledger.rebalances if str(e.date) == "2020-07-01"] == [["A"]]


def test_a_paper_account_on_mixed_calendars_is_the_backtest(tmp_path):
    market = load_market(prices({"A": WEST, "B": EAST, "COIN": NEVER}))
    write_prices(market, path := tmp_path / "p.csv")
    options = {"lookback": 60, "start": "2020-07-15", "rebalance": "monthly", "order_life": 1}
    account = PaperAccount.create(tmp_path / "a", path, "min-variance", **options)
    for day in ("2020-07-31", "2020-08-01", "2020-08-02", "2020-12-01", "2021-01-02", "2021-01-09"):
        account.run(day)
    expected = backtest(path, "min-variance", end="2021-01-09", **options)
    assert account.result().ledger.fills == expected.ledger.fills
