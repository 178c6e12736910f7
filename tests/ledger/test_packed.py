"""A ledger whose records are still packed acts like one of plain lists."""

import copy
import pickle
from dataclasses import asdict, replace

import pytest

from bt_robust import backtest
from bt_robust.ledger.records import RECORDS, Ledger
from tests.support.markets import eventful_market

MARKET = eventful_market(3, 9)
OPTIONS = {"lookback": 2, "rebalance": 4, "commission": 0.001, "lot_size": {"S1": 0.01, "*": 1}}


def packed():
    return backtest(MARKET, "equal-weight", **OPTIONS).ledger


@pytest.fixture(scope="module")
def listed():
    return backtest(MARKET, "equal-weight", engine="backtrader", **OPTIONS).ledger


@pytest.mark.parametrize(
    "use",
    [
        lambda ledger: ledger,
        lambda ledger: pickle.loads(pickle.dumps(ledger)),
        copy.copy,
        copy.deepcopy,
        asdict,
        lambda ledger: list(vars(ledger).items()),
        repr,
        lambda ledger: replace(ledger, notes=["a note"]),
        lambda ledger: repr(ledger.to_json()),
        lambda ledger: ledger.since(MARKET.dates[40].date()),
        lambda ledger: [type(getattr(ledger, kind)) for kind in RECORDS],
        lambda ledger: [vars(entry) for entry in ledger.rebalances + ledger.fills + ledger.days],
        lambda ledger: [(ledger.count(k), ledger.column(k, "date").tolist()) for k in RECORDS],
    ],
)
def test_each_use_gives_what_lists_give(listed, use):
    assert use(packed()) == use(listed)


def test_a_list_that_was_changed_is_the_one_that_counts():
    ledger = packed()
    del ledger.fills[1:]
    assert ledger.column("fills", "price").tolist() == [ledger.fills[0].price]


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="trades"):
        _ = Ledger().trades
