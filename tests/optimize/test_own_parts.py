"""A constraint and an objective of one's own, defined here and used everywhere."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

from bt_robust import (
    Bounds,
    Box,
    Breach,
    Constraint,
    InfeasibleError,
    MaxHoldings,
    MaxVolatility,
    MeanVarianceStrategy,
    MovingWindow,
    Nominal,
    Objective,
    RobustOptimizer,
    SettingError,
    backtest,
    decide,
    sweep,
)
from bt_robust.optimize.problem import Region
from bt_robust.optimize.solvers.working_set import WorkingSet
from tests.support.markets import quiet_market
from tests.support.scripts import finished, new_cerebro
from tests.support.strategies import ENGINES

MARKET = quiet_market(5, 130)
RETURNS = MARKET.returns.tail(60)


@dataclass(frozen=True)
class MaxConcentration(Constraint):
    """The sum of the squared weights is at most ``limit``."""

    limit: float

    def cvxpy_form(self, model):
        return [cp.sum_squares(model.weights) <= self.limit]

    def breaches(self, outcome):
        found = sum(weight**2 for weight in outcome.after.values())
        if found > 1.02 * self.limit:
            yield Breach("MaxConcentration", found - self.limit, f"it is {found:.2f}")

    def describe_binding(self, optimum):
        if (optimum.solution.weights**2).sum() > self.limit - 1e-5:
            yield f"concentration is at its limit of {self.limit}"


@dataclass(frozen=True)
class MinWorstBar(Objective):
    """The smallest loss on the lookback's worst bar."""

    def cvxpy_form(self, model):
        return cp.max(-model.scenarios @ model.weights)


def plain_optimum(returns, limit):
    """The same problem for SLSQP, with the worst loss, in percent, as the last variable."""
    values, size = 100 * returns.to_numpy(), returns.shape[1]
    rows = [
        {"type": "eq", "fun": lambda z: z[:-1].sum() - 1},
        {"type": "ineq", "fun": lambda z: limit - z[:-1] @ z[:-1]},
        {"type": "ineq", "fun": lambda z: z[-1] + values @ z[:-1]},
    ]
    start, bounds = np.append(np.full(size, 1 / size), 10), [(0, 1)] * size + [(None, None)]
    return minimize(lambda z: z[-1], start, bounds=bounds, constraints=rows, tol=1e-12).x[:-1]


def options(limit=0.22):
    return {"lookback": 60, "objective": MinWorstBar(), "constraints": [MaxConcentration(limit)]}


def test_a_backtest_holds_their_optimum_by_both_drivers():
    one, other = (backtest(MARKET, "mean-variance", engine=e, **options()) for e in ENGINES)
    assert one.ledger == other.ledger
    assert len(one.ledger.rebalances) > 2
    for entry in one.ledger.rebalances:
        returns = MARKET.returns.loc[: str(entry.date)].tail(60)
        found = [entry.targets.get(ticker, 0) for ticker in MARKET.tickers]
        assert found == pytest.approx(plain_optimum(returns, 0.22), abs=1e-4)


def test_a_script_trades_as_the_backtest():
    MARKET.add_to(cerebro := new_cerebro())
    cerebro.addstrategy(MeanVarianceStrategy, **options())
    expected = backtest(MARKET, "mean-variance", **options()).ledger.rebalances
    assert finished(cerebro)[0].rebalances == expected


def test_a_sweep_varies_them_on_workers():
    grid = {"constraints": [[MaxConcentration(0.21)], [MaxConcentration(0.3)]]}
    found = sweep(MARKET, "mean-variance", grid, workers=2, lookback=60, objective=MinWorstBar())
    runs = [run.ledger for run in found.results.values()]
    assert runs == [backtest(MARKET, "mean-variance", **options(n)).ledger for n in (0.21, 0.3)]
    assert runs[0] != runs[1]


def test_the_constraint_s_own_words_and_check_reach_the_user():
    limit = {"lookback": 100, "constraints": [MaxConcentration(0.22)], "calibrate": False}
    plan = decide(MARKET, "moving-window", **limit)
    words = {"constraint": "MaxConcentration", "detail": "concentration is at its limit of 0.22"}
    assert (plan.binding, plan.warnings) == ([words], [])
    coarse = decide(
        MARKET,
        "moving-window",
        cash=3.5 * MARKET.close.iloc[-1].max(),
        allocation="nearest",
        **limit,
    )
    assert any(line.startswith("MaxConcentration was broken: it is") for line in coarse.warnings)


def test_the_objective_composes_with_built_in_limits():
    free = RobustOptimizer(Nominal(), objective=MinWorstBar(), periods_per_year=1)
    best = free.optimize(RETURNS)
    assert best.objective == pytest.approx(-(RETURNS @ best.weights).min())
    cap = 0.99 * best.worst_variance**0.5
    calm = replace(free, constraints=[MaxVolatility(cap)]).optimize(RETURNS)
    assert calm.worst_variance**0.5 == pytest.approx(cap)
    few = replace(free, constraints=[MaxHoldings(1)]).optimize(RETURNS)
    assert list(few.held.index) == [RETURNS.min().idxmax()]


def test_parts_that_cannot_work_are_refused_by_name():
    class Concave(Constraint):
        def cvxpy_form(self, model):
            return [cp.sum_squares(model.weights) >= 0.5]

    class Empty(Constraint):
        pass

    with pytest.raises(InfeasibleError, match=r"MaxConcentration\(limit=0.1\) together"):
        RobustOptimizer(Nominal(), 5, [MaxConcentration(0.1)]).optimize(RETURNS)
    with pytest.raises(SettingError, match="Concave is not convex"):
        RobustOptimizer(Nominal(), 5, [Concave()]).optimize(RETURNS)
    with pytest.raises(SettingError, match="Empty must define narrow or cvxpy_form"):
        RobustOptimizer(Nominal(), 5, [Empty()]).optimize(RETURNS)
    given = Box(RETURNS.mean(), RETURNS.mean(), RETURNS.cov(), RETURNS.cov())
    with pytest.raises(SettingError, match="no scenarios"):
        RobustOptimizer(given, objective=MinWorstBar()).optimize(RETURNS)


def test_a_constraint_that_only_narrows_stays_on_the_fast_path():
    class Cap(Constraint):
        def narrow(self, region):
            region.upper[:] = 0.3

    own, ours = (
        RobustOptimizer(MovingWindow(20), 5, [each]).optimize(RETURNS)
        for each in (Cap(), Bounds(upper=0.3))
    )
    assert (own.solver, own.weights.tolist()) == ("working-set", ours.weights.tolist())


def test_the_fast_path_declines_a_field_that_it_does_not_list():
    @dataclass
    class Wider(Region):
        leverage: float | None = None

    box, optimizer = Nominal().estimate(RETURNS), RobustOptimizer()
    region = Wider(**vars(optimizer._region(box.tickers, None, (), ())))
    assert WorkingSet.serves(optimizer._problem(box, region))
    assert not WorkingSet.serves(optimizer._problem(box, replace(region, leverage=1.6)))


def test_an_objective_may_hold_an_array():
    @dataclass(frozen=True)
    class Nearest(Objective):
        wanted: np.ndarray

        def cvxpy_form(self, model):
            return cp.sum_squares(model.weights - self.wanted)

    wanted = np.array([0.4, 0.3, 0.2, 0.1, 0.0])
    found = RobustOptimizer(Nominal(), objective=Nearest(wanted)).optimize(RETURNS)
    assert found.weights.tolist() == pytest.approx(wanted, abs=1e-4)
