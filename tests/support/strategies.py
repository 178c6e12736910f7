"""A strategy that does as it is told, and checks on a result."""

import pytest

from bt_robust import RebalanceStrategy, backtest

ENGINES = ("arrays", "backtrader")


class Scripted(RebalanceStrategy):
    """Takes the weights in ``plan`` on the bars that it names."""

    params = (("plan", {}), ("lookback", 0))
    estimates_risk, stateless = False, True

    def is_due(self, today):
        return self.tape.bar in self.p.plan

    def target_weights(self, snapshot):
        return self.p.plan[self.tape.bar]


def assert_sound(result):
    change = result.final_value - result.initial_cash - result.net_deposits
    earned = result.capital_gain + result.dividends + result.interest - result.fees
    assert change == pytest.approx(earned, abs=0.005)
    assert (result.rejected_orders, result.min_cash >= 0) == (0, True)
    assert (result.shares >= 0).all(axis=None)


def scripted(market, plan=None, cash=1000, **options):
    """Each driver's run, which must be the same."""
    options |= {"plan": plan or {0: {"A": 1}}, "cash": cash}
    result, other = (backtest(market, Scripted, engine=engine, **options) for engine in ENGINES)
    assert result.ledger == other.ledger
    assert_sound(result)
    return result


def fills(result):
    return [(fill.date.day, fill.ticker, fill.shares, fill.price) for fill in result.ledger.fills]


def events(result):
    return [(event.date.day, event.kind) for event in result.ledger.events]
