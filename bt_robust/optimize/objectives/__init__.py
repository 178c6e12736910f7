"""What the optimiser may seek in place of the study's utility."""

from dataclasses import replace

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.objectives.cvar import MinCVaR
from bt_robust.optimize.objectives.mean_variance import MaxReturn, MaxSharpe, MinRisk
from bt_robust.optimize.objectives.tracking import MinTrackingError

__all__ = ["MaxReturn", "MaxSharpe", "MinCVaR", "MinRisk", "MinTrackingError", "Objective"]

NAMED = {
    "utility": None,
    "max-sharpe": MaxSharpe(),
    "max-return": MaxReturn(),
    "min-risk": MinRisk(),
    "min-cvar": MinCVaR(),
    "min-tracking-error": MinTrackingError(),
}


def objective_of(given: Objective | str | None, target_return: float | None) -> Objective | None:
    """An objective or its name, with the target that goes with the least risk or CVaR."""
    if isinstance(given, str):
        validate.choice("objective", given.replace("_", "-"), NAMED)
    found = NAMED[given.replace("_", "-")] if isinstance(given, str) else given
    if target_return is None:
        return found
    if isinstance(found, MinCVaR):
        return replace(found, target_return=target_return)
    if given is not None and not isinstance(found, MinRisk):
        raise SettingError(
            f"target_return goes with the objective min-risk or min-cvar, and not {given}"
        )
    return MinRisk(target_return)
