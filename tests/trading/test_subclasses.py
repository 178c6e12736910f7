"""Users' subclasses: their hooks, their attributes, and which parameters are their own."""

from dataclasses import replace

import pytest

from bt_robust import (
    Bounds,
    EqualWeightStrategy,
    MeanVarianceStrategy,
    MovingWindow,
    Screen,
    SettingError,
    backtest,
)
from tests.support.markets import quiet_market
from tests.support.scripts import finished, new_cerebro
from tests.support.strategies import ENGINES

MARKET = quiet_market(4, 150)


def ledger(strategy, **options):
    return backtest(MARKET, strategy, **{"lookback": 60} | options).ledger


def script(strategy, **params):
    MARKET.add_to(cerebro := new_cerebro())
    cerebro.addstrategy(strategy, lookback=60, **params)
    return finished(cerebro)[0].rebalances


class Printing(EqualWeightStrategy):
    params = (("max_loss", 0.01),)
    stateless = True

    def stop(self):
        print(self.p.max_loss)


@pytest.mark.parametrize("engine", ENGINES)
def test_own_params_settles_whose_a_parameter_is(engine):
    class Limited(Printing):
        own_params = ()

    class Unlimited(Printing):
        own_params = ("max_loss",)

    class StillLimited(Limited):
        params = (("max_loss", 0.02),)

    free = ledger("equal-weight")
    guessed = ledger(Printing, engine=engine)
    assert guessed.fills == free.fills != ledger("equal-weight", max_loss=0.01).fills
    assert (
        "own max_loss, so the built-in one is off; in the class, set own_params = ()"
        in guessed.notes[0]
    )
    assert ledger(Limited, engine=engine) == ledger("equal-weight", max_loss=0.01)
    assert ledger(StillLimited, engine=engine) == ledger("equal-weight", max_loss=0.02)
    assert ledger(Unlimited, engine=engine) == free


@pytest.mark.parametrize("listed", ["max_loss", ("max_los",)])
def test_own_params_must_list_parameters(listed):
    class Misspelt(Printing):
        own_params = listed

    with pytest.raises(SettingError, match="own_params must list its parameters"):
        ledger(Misspelt)


def test_a_shorthand_is_a_parameter_in_a_script():
    limits = {"max_weight": 0.4, "turnover": 0.1, "min_traded": 0.5}
    assert script(MeanVarianceStrategy, **limits) == ledger("mean-variance", **limits).rebalances
    assert max(script(MeanVarianceStrategy, **limits)[0].targets.values()) == 0.4


def test_a_declared_shorthand_stays_the_class_s_own_unless_it_says_otherwise():
    class Declared(MeanVarianceStrategy):
        params = (("max_weight", 0.3),)

    class Capped(Declared):
        own_params = ()

    assert ledger(Declared).fills == ledger("mean-variance").fills
    assert "declares its own max_weight" in ledger(Declared).notes[0]
    assert ledger(Capped) == ledger("mean-variance", max_weight=0.3)
    assert ledger(Capped, max_weight=0.6) == ledger("mean-variance", max_weight=0.6)
    assert script(Capped) == ledger(Capped).rebalances


@pytest.mark.parametrize("engine", ENGINES)
def test_each_hook_replaces_its_step(engine):
    class Hooked(MeanVarianceStrategy):
        stateless = True

        def uncertainty(self):
            return MovingWindow(20)

        def make_optimizer(self):
            return replace(super().make_optimizer(), risk_aversion=50)

        def forecasts_for(self, snapshot):
            return dict.fromkeys(snapshot.tickers, 0.1)

        def optimizer_for(self, snapshot):
            assert (self.snapshot, self.optimizer.risk_aversion) == (snapshot, 50)
            return replace(super().optimizer_for(snapshot), constraints=[Bounds(upper=0.3)])

    views = dict.fromkeys(MARKET.tickers, 0.1)
    same = ledger("moving-window", window=20, risk_aversion=50, forecasts=views, max_weight=0.3)
    assert ledger(Hooked, engine=engine) == same


@pytest.mark.parametrize("engine", ENGINES)
def test_parameters_may_change_during_a_run_and_common_names_are_free(engine):
    class Changing(MeanVarianceStrategy):
        stateless = True

        def is_due(self, today):
            self.plan = self.policy = self.rebalancer = None
            self.p.lookback, self.p.risk_aversion = 30, 500
            self.optimizer = self.make_optimizer()
            return super().is_due(today)

    same = ledger("mean-variance", lookback=30, risk_aversion=500, start=MARKET.dates[60])
    assert ledger(Changing, engine=engine) == same


def test_a_script_s_shorthand_counts_also_at_its_usual_value():
    strict = {"screen": Screen(min_moved=1.0, max_flat=1), "min_moved": 0.3, "max_flat": 20}
    MARKET.add_to(cerebro := new_cerebro())
    cerebro.addstrategy(MeanVarianceStrategy, lookback=60, **strict)
    assert finished(cerebro)[0].p.screen == Screen()
