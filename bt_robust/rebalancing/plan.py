"""A whole strategy as one plain value."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

from bt_robust import durations, validate
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.inputs.table import read_tables
from bt_robust.optimize.constraints.leverage import leverage_of
from bt_robust.options import DEFAULTS, check_choice
from bt_robust.rebalancing.loss_bound import LossBound, check_fraction
from bt_robust.rebalancing.policies import BUILT_IN
from bt_robust.rebalancing.policies.outside import OutsidePolicy, as_policy
from bt_robust.rebalancing.policy import Policy, is_policy
from bt_robust.rebalancing.schedule import Schedule
from bt_robust.rebalancing.screen import Screen
from bt_robust.rebalancing.shorthands import expanded
from bt_robust.serialization import Stored, fields_of
from bt_robust.tickers import separated

UNSET: Any = object()
NEWER = {"drawdown_limit", "drift", "buy_only", "exclude", "leverage", "net"}
"""A policy with a field of one of these names keeps it for itself."""


@dataclass(frozen=True, repr=False)
class Plan(Brief, Stored):
    """A policy, with its schedule, screen, universe and loss limit. It goes where a strategy goes.

    Args:
        policy: The :class:`Policy` that gives the weights, a function of the snapshot, or an object
            with ``fit(returns)`` and ``weights_``.
        lookback, rebalance, start, fill, order_life, screen, tradable, max_loss, loss_confidence,
            universe, drawdown_limit, drift, buy_only, exclude, leverage, net: As for
            :class:`RebalanceStrategy`.

    Example:
        >>> from bt_robust import Plan, decide
        >>> plan = Plan.of("min-variance", lookback="6m", max_weight=0.25)
        >>> plan == Plan.of("min-variance", max_weight=0.25).changed(lookback="6m")
        True
        >>> decide("demo", plan, calibrate=False).rebalance.targets["IBM"]
        0.25
    """

    policy: Policy
    lookback: durations.Length = UNSET
    rebalance: str | int = UNSET
    start: Any = DEFAULTS["start"]
    fill: str = DEFAULTS["fill"]
    order_life: int = DEFAULTS["order_life"]
    screen: Screen = field(default_factory=Screen)
    tradable: Any = DEFAULTS["tradable"]
    max_loss: float | None = DEFAULTS["max_loss"]
    loss_confidence: float = DEFAULTS["loss_confidence"]
    universe: Any = DEFAULTS["universe"]
    drawdown_limit: float | None = DEFAULTS["drawdown_limit"]
    drift: float | None = DEFAULTS["drift"]
    buy_only: bool = UNSET
    exclude: Any = DEFAULTS["exclude"]
    leverage: float | None = None
    net: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(policy=as_policy(self.policy))
        if not is_policy(self.policy):
            raise SettingError(f"a policy needs a method weights(snapshot), unlike {self.policy!r}")
        values, usual = vars(self), DEFAULTS | getattr(self.policy, "plan_defaults", {})
        values.update({name: usual[name] for name, value in values.items() if value is UNSET})
        durations.check("lookback", self.lookback, 2 if self.estimates_risk else 0)
        check_choice("fill", self.fill)
        validate.whole("order_life", self.order_life)
        if not isinstance(self.screen, Screen):
            raise SettingError(f"screen must be a Screen, not {self.screen!r}")
        Schedule(self.rebalance)
        if self.start is not None:
            values["start"] = validate.day("start", self.start)
        if (tradable := separated(self.tradable)) is not None:
            if not (isinstance(tradable, Collection) and len(tradable)):
                raise SettingError(f"tradable must be a list of tickers, not {tradable!r}")
            values["tradable"] = tuple(tradable)
        if (exclude := separated(self.exclude)) is not None:
            if not (isinstance(exclude, Collection) and all(isinstance(t, str) for t in exclude)):
                raise SettingError(f"exclude must be a list of tickers, not {exclude!r}")
            values["exclude"] = tuple(exclude)
        LossBound(self.loss_confidence, self.max_loss)
        if self.drawdown_limit is not None:
            check_fraction("drawdown_limit", self.drawdown_limit)
        if self.drift is not None and self.drift != 0:
            check_fraction("drift", self.drift)
        check_choice("buy_only", self.buy_only)
        leverage_of(self.leverage, self.net)
        values.update(read_tables({"universe": self.universe}))

    @classmethod
    def of(cls, policy: Any, **options: Any) -> "Plan":
        """The plan for a policy or a built-in strategy's name, with options as in a backtest."""
        if isinstance(policy, str):
            check_choice("strategy", policy)
            policy = BUILT_IN[policy]()
        plan = policy if isinstance(policy, Plan) else cls(policy)
        return plan.changed(**options) if options else plan

    @property
    def estimates_risk(self) -> bool:
        """Whether a stale price would mislead the policy."""
        return bool(getattr(self.policy, "estimates_risk", True))

    @property
    def params(self) -> dict[str, Any]:
        """The plan's and the policy's fields, by name."""
        own = {name: value for name, value in fields_of(self).items() if name != "policy"}
        theirs = _fields_to_set(self.policy)
        return own | {k: v for k, v in theirs.items() if k not in own or k in NEWER}

    def changed(self, **options: Any) -> "Plan":
        """A copy with other values of :attr:`params`, or of their shorthands."""
        values = expanded(options, self.params, name_of(self.policy))
        theirs = {name: values[name] for name in _fields_to_set(self.policy) if name in values}
        own = {name: value for name, value in values.items() if name in fields_of(self)}
        own = {name: value for name, value in own.items() if name not in NEWER & theirs.keys()}
        policy: Any = self.policy
        if isinstance(policy, OutsidePolicy):
            policy = policy.changed(**{k: v for k, v in theirs.items() if k not in own})
        elif theirs:
            policy = replace(policy, **theirs)
        return replace(self, **own | {"policy": policy})


def name_of(policy: Any) -> str:
    """That of its class, or of the estimator or the function in it."""
    return policy.name if isinstance(policy, OutsidePolicy) else type(policy).__name__


def _fields_to_set(policy: Any) -> dict[str, Any]:
    if isinstance(policy, OutsidePolicy):
        return policy.params
    names = [each.name for each in fields(policy) if each.init] if is_dataclass(policy) else []
    return {name: getattr(policy, name) for name in names}
