"""Corporate actions from each source, and the data checks."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import DataError, backtest, load_market
from tests.support.markets import quiet_market

DATES = pd.bdate_range("2024-01-01", periods=6)
TRADED = np.array([100, 102, 51.5, 52, 51, 51.5])
SPLIT_ADJUSTED = TRADED / [2, 2, 1, 1, 1, 1]
ADJUSTED = SPLIT_ADJUSTED * np.r_[[1 - 1 / 52] * 4, 1, 1]
SPLITS, DIVIDENDS = [0, 0, 2, 0, 0, 0], [0, 0, 0, 0, 1, 0]
YAHOO = {"Stock Splits": SPLITS, "Dividends": DIVIDENDS}


def stock(columns, **options):
    return load_market({"A": pd.DataFrame(columns, DATES)}, **options)


def actions(market):
    return [(row.date.day, row.action, round(row.value, 4)) for row in market.actions.itertuples()]


def actions_file(tmp_path, *rows):
    (tmp_path / "actions.csv").write_text("\n".join(["date,ticker,action,value", *rows]))
    return tmp_path / "actions.csv"


@pytest.mark.parametrize(
    "columns",
    [
        {"Close": TRADED, "Adj Close": ADJUSTED},
        {"Close": TRADED, "Splits": SPLITS, "Dividends": DIVIDENDS},
        {"Close": SPLIT_ADJUSTED, "Adj Close": ADJUSTED, **YAHOO},
        {"Close": SPLIT_ADJUSTED, **YAHOO},
        {"Close": ADJUSTED, **YAHOO},
        {"Close": TRADED, "Previous": [100, 100, 51, 51.5, 51, 51], "Adj Close": ADJUSTED, **YAHOO},
    ],
    ids=["adjusted close", "columns", "yfinance raw", "no adj close", "auto_adjust", "all at once"],
)
def test_every_source_gives_prices_as_traded_and_each_action_once(columns):
    market = stock(columns)
    np.testing.assert_allclose(market.close["A"], TRADED)
    assert actions(market) == [(3, "split", 2), (5, "dividend", 1)]
    np.testing.assert_allclose(
        market.returns["A"], [0.02, 1 / 102, 0.5 / 51.5, 0, 0.5 / 51], atol=1e-9
    )


def test_an_adjusted_close_alone_pays_no_dividend():
    assert actions(stock({"Adj Close": ADJUSTED, **YAHOO})) == []


def test_a_reference_price_gives_exact_splits_and_neutral_rights():
    market = stock(
        {
            "close": [10525, 5250, 4800, 4800, 48000, 48000],
            "previous": [10525, 5250, 4800, 4800, 48000, 48000],
        }
    )
    assert actions(market) == [
        (2, "split", 2),
        (3, "rights", round(5250 / 4800, 4)),
        (5, "split", 0.1),
    ]
    assert market.returns["A"].iloc[1] == pytest.approx(0)


def test_an_actions_file_outranks_the_columns(tmp_path):
    path = actions_file(tmp_path, "2024-01-03,a,split,2:1", "2024-01-05,A,dividend,1.5")
    assert actions(stock({"Close": TRADED, "Adj Close": ADJUSTED}, actions=path)) == [
        (3, "split", 2),
        (5, "dividend", 1.5),
    ]


def test_an_announced_delisting_pays_what_the_file_says(tmp_path):
    path = actions_file(tmp_path, "2024-01-04,A,delisting,3")
    market = load_market(pd.DataFrame({"A": [10] * 6, "B": [10] * 6}, DATES), actions=path)
    result = backtest(market, "equal-weight", cash=1000, lookback=0, rebalance="once")
    assert result.equity.tolist() == [1000, 1000, 1000, 650, 650, 650]


@pytest.mark.parametrize(
    ("row", "names"),
    [
        ("2024-01-03,Z,split,2", "no prices for 'Z'"),
        ("2024-01-03,A,merger,2", "'merger'"),
        ("2024-01-03,A,split,0", "'0' is no clear value"),
    ],
)
def test_a_faulty_action_is_named_with_its_row(tmp_path, row, names):
    with pytest.raises(DataError, match=f"actions.csv, row 2: .*{names}"):
        stock({"Close": TRADED}, actions=actions_file(tmp_path, row))


def test_the_demo_s_splits_and_a_known_dividend(demo):
    splits = demo.actions.query("action == 'split'")
    assert [(str(row.date.date()), row.ticker, row.value) for row in splits.itertuples()] == [
        ("2000-06-21", "AAPL", 2),
        ("2003-02-18", "MSFT", 2),
        ("2005-02-28", "AAPL", 2),
    ]
    assert demo.dividends.at["2004-11-15", "MSFT"] == 3.08


def test_the_checks_find_what_was_planted():
    close = quiet_market(5, 60).close.copy()
    volume, opens = close * 0 + 100, close.copy()
    close.iloc[30:, 0] /= 2
    close.iloc[20, 1] *= 100
    close.iloc[10:25, 2], volume.iloc[10:25, 2] = close.iloc[9, 2], 0
    close.iloc[10:25, 3] = close.iloc[9, 3]
    opens.iloc[5, 4] = 0
    table = pd.concat(
        {"Close": close, "Volume": volume, "Open": opens.where(opens == 0, close)}, axis=1
    )
    table.loc[pd.Timestamp("2019-01-05")] = table.iloc[0]
    assert {(found.kind, found.ticker) for found in load_market(table).findings} == {
        ("possible-split", "S0000"),
        ("possible-unit-error", "S0001"),
        ("suspended", "S0002"),
        ("stale", "S0003"),
        ("missing-open", "S0004"),
        ("weekend", ""),
    }
    assert not quiet_market().findings  # a table of closes alone lacks nothing


def test_a_backtest_warns_when_it_holds_through_an_unrecorded_split():
    result = backtest(stock({"Close": TRADED}), "equal-weight", lookback=0)
    assert "A 2024-01-03" in result.warnings[0]
    assert "--actions" in result.warnings[0]
