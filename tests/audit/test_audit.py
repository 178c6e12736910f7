"""The ledger is broken on purpose, in one way at a time, and the audit must notice."""

import logging
import math

import numpy as np
import pytest

from bt_robust import AuditError, Costs, PaperAccount, backtest, compare, sweep
from bt_robust.ledger import corporate_actions, gains
from bt_robust.ledger.account import Account
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.tape import Tape
from bt_robust.market.writing import write_prices
from bt_robust.simulation.drivers import arrays as array_driver
from tests.support.commands import run
from tests.support.markets import changed, eventful_market, quiet_market
from tests.support.strategies import ENGINES, Scripted

MARKET = eventful_market(7)
OPTIONS = {"lookback": 5, "rebalance": 3, "commission": 0.001, "cash": 3e6}


def after(owner, name, change):
    """A fault: ``change(result, *arguments)`` takes the place of what a function gives."""
    right = getattr(owner, name)
    return owner, name, lambda *args, **more: change(right(*args, **more), *args)


def before(owner, name, change):
    """A fault: a function gets ``change(*arguments)`` as its arguments."""
    right = getattr(owner, name)
    return owner, name, lambda *args: right(*change(*args))


def leak(_, self):
    self.cash += 0.01


def extra_share(_, self, col, *rest):
    self.set_holding(col, self.held(col) + 1, self.average_price(col))


def dividends_times(factor):
    return lambda *args: (*args[:-1], args[-1] * (factor if args[2] == "dividend" else 1))


def oversold(shares, self, order, *_):
    return shares + 1e6 * (self.tape.bar == 87 and not order.buying)


def without(kind):
    def change(self, bars):
        self._coming = [(col, action._replace(**kind)) for col, action in self._coming]
        return self, bars

    return before(Tape, "write", change)


FAULTS = {
    "a cent from nowhere": (after(Account, "open_bar", leak), "the cash is"),
    "a share from nowhere": (
        after(ArrayAccount, "convert", extra_share),
        "the value is|not fit|short",
    ),
    "stale closes": (
        before(array_driver, "values_of", lambda c, h, p: (c, h, p * 1.001)),
        "the value is",
    ),
    "half the fee": (after(Costs, "fee", lambda fee, *_: fee / 2), "wrong fee"),
    "a double dividend": (before(corporate_actions, "_book", dividends_times(2)), "does not fit"),
    "a lost dividend": (without({"dividend": 0.0}), "a dividend of .* is not booked"),
    "a lost split": (without({"split": 1.0}), "a split of .* is not booked"),
    "actions twice": (after(Account, "open_bar", lambda _, self: self.apply_actions()), "twice"),
    "a better price": (after(Account, "impacted", lambda p, *_: p * 0.999), "neither the open"),
    "a fill in a halt": ((Tape, "has_traded", lambda *_: True), "on a bar without trades"),
    "more than the volume": ((Tape, "volume", property(lambda _: np.full(5, np.nan))), "on volume"),
    "an overdraft": ((Account, "_affordable", lambda self, order, size, _: size), "is negative"),
    "a short sale": (
        after(Account, "fillable", oversold),
        "short",
    ),
    "a wrong gain": (
        before(gains._Stock, "trade", lambda s, n, ps, a: (s, n, [p + 0.01 for p in ps], a)),
        "the gains",
    ),
}
ARRAYS_ONLY = ("a share from nowhere", "stale closes", "a short sale")


@pytest.mark.parametrize(
    ("fault", "engine"),
    [(f, e) for f in FAULTS for e in ENGINES if e == "arrays" or f not in ARRAYS_ONLY],
)
def test_the_audit_catches(monkeypatch, fault, engine):
    assert math.isfinite(backtest(MARKET, "equal-weight", engine=engine, **OPTIONS).final_value)
    patch, words = FAULTS[fault]
    monkeypatch.setattr(*patch)
    if (fault, engine) == ("an overdraft", "backtrader"):  # its broker rejects the order instead
        assert backtest(MARKET, "equal-weight", engine=engine, **OPTIONS).rejected_orders
        return
    with pytest.raises(AuditError, match=words):
        backtest(MARKET, "equal-weight", engine=engine, **OPTIONS).to_dict()


def test_every_kind_of_run_is_audited(monkeypatch, tmp_path):
    write_prices(quiet_market(2, 30), path := tmp_path / "p.csv")
    paper = PaperAccount.create(tmp_path / "a", path, "equal-weight", lookback=5)
    paper.run("2019-01-21")
    saved = paper.path.read_bytes()
    monkeypatch.setattr(*FAULTS["a cent from nowhere"][0])
    for work in (lambda: compare(path, [], lookback=5), lambda: paper.run("2019-01-25")):
        with pytest.raises(AuditError):
            work()
    assert paper.path.read_bytes() == saved
    with pytest.raises(ValueError, match="every run of the sweep failed: the audit"):
        sweep(path, "equal-weight", {"lookback": [5]}, workers=1)
    assert (
        "the audit of this run failed"
        in run("backtest", path, "--lookback=5", "--window=3", status=2).stderr
    )


def test_a_long_time_in_cash_and_a_stock_that_could_never_be_bought_are_warnings():
    market = quiet_market(3, 60)
    result = backtest(market, Scripted, plan={0: {"S0000": 1}, 30: {}})
    assert result.warnings == [
        "over 50% of the account was in cash on 30 of 60 bars, between 2019-01-01 and 2019-03-25, "
        "which dilutes its return and its risk"
    ]
    assert backtest(market, "min-variance", lookback=5, cash_share=0.7).warnings == []
    stuck = changed(market, close=market.close.assign(S0002=5.0))
    assert backtest(stuck, "min-variance", lookback=5).warnings == [
        "could never be bought: S0002 (price too stale)"
    ]


def test_routine_trims_go_to_the_log(demo, caplog):
    with caplog.at_level(logging.INFO, "bt_robust"):
        result = backtest(demo, "min-variance", commission=0.001)
    assert result.warnings == ["could never be bought: FB (too short a history)"]
    assert "min-variance: orders trimmed" in caplog.text
