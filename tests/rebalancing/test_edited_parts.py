from dataclasses import dataclass, replace

import pandas as pd
import pytest

from bt_robust import Ball, Budgeted, Nominal, RobustOptimizer, decide
from bt_robust.rebalancing.policies import RobustPolicy


def test_a_user_s_own_set_and_optimiser_are_given_the_same_dataframe():
    given = []

    class OwnSet(Nominal):
        def estimate(self, returns):
            given.append(returns)
            return super().estimate(returns)

    class OwnOptimizer(RobustOptimizer):
        def optimize(self, returns, *position):
            given.append(returns)
            return super().optimize(returns, *position)

    for optimizer in (OwnOptimizer(Nominal()), RobustOptimizer(Ball(Budgeted(OwnSet(), 1)))):
        decide("demo", RobustPolicy(optimizer=optimizer), calibrate=False)
    assert len(given) >= 2
    for returns in given:
        pd.testing.assert_frame_equal(returns, given[0], check_freq=False)


def test_a_policy_s_edits_to_the_snapshot_s_returns_are_solved_on():
    @dataclass(frozen=True, kw_only=True)
    class Editing(RobustPolicy):
        def weights(self, snapshot):
            snapshot.returns["IBM"] += 0.005
            return super().weights(snapshot)

    plan = decide("demo", Editing(optimizer=RobustOptimizer(Nominal(), 1)), calibrate=False)
    assert plan.rebalance.targets == pytest.approx({"IBM": 1})


def test_a_solution_s_weights_can_be_edited_or_replaced():
    class Halving(RobustPolicy):
        def weights(self, snapshot):
            solution = super().weights(snapshot)
            solution.weights[:] *= 0.5
            return replace(solution, notes=("halved",))

    plan = decide("demo", Halving(), calibrate=False)
    assert sum(plan.rebalance.targets.values()) == pytest.approx(0.5)
