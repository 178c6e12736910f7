"""Warnings of options that the other settings leave without effect, or without meaning."""

from collections.abc import Iterable, Iterator
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any

from bt_robust.optimize import (
    MaxCVaR,
    MaxReturn,
    MaxSharpe,
    MinCVaR,
    MinRisk,
    MinTrackingError,
    RobustOptimizer,
)
from bt_robust.rebalancing.schedule import ONCE
from bt_robust.rebalancing.shorthands import differs
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.uncertainty import (
    Estimator,
    ExponentialWeights,
    FactorModel,
    Nominal,
    ShrunkCovariance,
)

if TYPE_CHECKING:
    from bt_robust.rebalancing.plan import Plan

ON_MEANS = ("forecasts", "ellipsoid", "diagonal_ellipsoid", "budget")
ON_BOX = ("window", "resamples", "alpha", "scheme", "block_length", "sample_size", "seed")


def idle_in_plan(plan: "Plan") -> Iterator[str]:
    """Those among a plan's own options."""
    if plan.rebalance in ONCE and not getattr(plan.policy, "is_due", None):
        if plan.max_loss is not None:
            yield "this buys once, so max_loss is a limit on the first year alone"
        if plan.drawdown_limit is not None:
            yield "this buys once, so what drawdown_limit sells is not bought back"
        if plan.universe is not None:
            yield "this buys once, so stocks that leave the universe are kept"
        yield from idle(plan, ["drift"], "this buys once")
    if not plan.estimates_risk and not hasattr(plan.policy, "followed_on"):
        yield from idle(plan.screen, ["min_moved", "allow_stale"], "this estimates no risk")


def idle_in_policy(policy: Any, optimizer: RobustOptimizer, snapshot: Snapshot) -> Iterator[str]:
    """Those among the options of a policy with this ``optimizer``."""
    aim, values = optimizer.objective, vars(policy)
    costs, stocks = snapshot.costs, len(snapshot.all_tickers)
    if aim is not None and not (isinstance(aim, MinTrackingError) and values["cost_aware"]):
        yield from idle(policy, ["risk_aversion"], f"the objective is {type(aim).__name__}")
    if isinstance(aim, MinRisk) and aim.target_return is None:
        yield from idle(policy, ON_MEANS, "min-risk without a target_return ignores returns")
    if isinstance(aim, MinCVaR) and aim.target_return is None:
        yield from idle(policy, ON_MEANS, "min-cvar without a target_return ignores returns")
    if isinstance(aim, MinTrackingError):
        unused = [*ON_MEANS, *ON_BOX, "radius", "semidefinite", "nominal"]
        unused = list(ON_MEANS) if values.get("ball") else unused
        yield from idle(policy, unused, "min-tracking-error follows the sample")
    if not any(isinstance(part, MaxCVaR | MinCVaR) for part in (aim, *optimizer.constraints)):
        yield from idle(policy, ["cvar_confidence"], "neither min-cvar nor max_cvar is in use")
    if isinstance(aim, MaxReturn) and not optimizer._is_yearly():
        yield from idle(policy, ["risk_model", "semidefinite"], "max-return ignores risk")
    needs_level = isinstance(aim, MaxSharpe) or getattr(aim, "target_return", None) is not None
    if needs_level and getattr(values.get("forecasts"), "is_relative", False):
        yield (
            "momentum forecasts leave out the market's return, which this objective needs; give "
            "it as in --param forecasts.market_return=0.07"
        )
    if not (costs.buy or costs.sell or costs.minimum or costs.slippage or costs.sales_tax):
        yield from idle(policy, ["cost_aware"], "trading is free")
    base = optimizer.uncertainty
    while isinstance(base, Estimator | ExponentialWeights | FactorModel):
        base = base.base
    if isinstance(base, Nominal | ShrunkCovariance) and values.get("forecasts") is None:
        yield from idle(policy, ["nominal"], "this strategy has no uncertainty set")
    if values.get("radius") == 0:
        yield from idle(policy, [*ON_BOX, "budget", "semidefinite"], "radius is 0")
    elif values.get("ball") is not None and "radius" in values:
        yield from idle(
            policy,
            ["semidefinite", "" if values["budget"] else "alpha"],
            "the ball replaces the box",
        )
    if values.get("weight_cap", 1) < 2 / stocks:
        least = f"it is never below twice the equal weight, here {min(2 / stocks, 1):.3g}"
        yield from idle(policy, ["weight_cap"], least)


def idle(holder: Any, names: Iterable[str], reason: str) -> Iterator[str]:
    """A warning for each of these fields of a dataclass that is not at its default."""
    for each in fields(holder):
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if each.name in names and differs(getattr(holder, each.name), default):
            yield f"{each.name} has no effect, because {reason}"
