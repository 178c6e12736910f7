"""Saying why no portfolio meets the constraints."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from textwrap import shorten

import numpy as np

from bt_robust.errors import InfeasibleError
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.problem import DUST, Point, Problem, Region
from bt_robust.optimize.solvers.feasibility import cheapest, feasible_support, fullest
from bt_robust.validate import listing


def conflict(
    constraints: Sequence[Constraint], build: Callable[[Sequence[Constraint]], Region]
) -> InfeasibleError:
    """Drop each constraint that the clash survives without, and name those that remain."""
    needed = list(constraints)
    for index in reversed(range(len(needed))):
        others = needed[:index] + needed[index + 1 :]
        if feasible_support(build(others)) is None:
            needed = others
    whole = build(constraints)
    region, most = build(needed), fullest(whole, 0.0)
    names = tuple(map(repr, needed))
    frozen = region.tickers[region.frozen]
    around = f", around the frozen holdings {listing(frozen)}" if len(frozen) else ""
    sums = next(_arithmetic(region, whole), "")
    return InfeasibleError(
        f"no portfolio of these {len(region.tickers)} stocks meets {_in_brief(needed)}{around}"
        f"{': ' if sums else ''}{sums}; loosen a limit or allow more stocks",
        names,
        None if most is None else float(most.sum()),
    )


def out_of_reach(problem: Problem, best: Callable[[Problem], Point | None]) -> InfeasibleError:
    """For limits on risk or return that the other constraints leave out of reach.

    ``best`` solves a problem.
    """
    region, year = problem.region, problem.periods
    free = replace(problem, cash_rate=None, target=None, objective=None)
    free.region = replace(region, max_volatility=None)
    boldest = best(replace(free, risk_aversion=0.0))

    def unmet(name: str, what: str, share: float | None = None) -> InfeasibleError:
        text = f"no portfolio meets {what}" + "".join(f" ({note})" for note in problem.box.notes)
        return InfeasibleError(f"{text}; loosen a limit, or lower the radius", (name,), share)

    def error(name: str, limit: float, found: str, share: float | None = None) -> InfeasibleError:
        return unmet(name, f"{name} of {limit:.1%} a year in the worst case: {found}", share)

    if boldest is None and region.cvxpy_forms:
        from bt_robust.optimize.solvers.general import General

        solver = General(free)
        closest, worst = solver.closest(region.lower, region.upper), solver.most_broken()
        return unmet(type(worst).__name__, worst.describe_unmet(solver.model, closest))
    target, limit = problem.target, region.max_volatility
    highest = np.inf if boldest is None else free.net_mean(boldest.weights)
    if target is not None and highest < target:
        return error("a target return", target * year, f"the highest is {highest * year:.1%}")
    safest = best(replace(free, target=-np.inf if target is None else target))
    if safest is None or limit is None:
        return InfeasibleError("the search found no portfolio that meets the constraints")
    least = float(np.sqrt(max(safest.variance, 0) * year))
    aimed = "" if target in (None, -np.inf) else " at the target return"
    share = None if aimed or least <= limit else region.invested * limit / least * (1 - 1e-6)
    return error("MaxVolatility", limit, f"the least{aimed} is {least:.1%}", share)


def _in_brief(constraints: Sequence[Constraint]) -> str:
    kinds: dict[str, list[Constraint]] = {}
    for each in constraints:
        kinds.setdefault(type(each).__name__, []).append(each)
    parts = []
    for kind, some in kinds.items():
        names = [each.name for each in some if hasattr(each, "name")]
        whole = " together with ".join(map(repr, some))
        brief = f"{kind} on {listing(names, 3)}" if names else kind
        parts.append(whole if len(whole) < 120 else shorten(brief, 120))
    return " together with ".join(parts) or "full investment"


def _arithmetic(region: Region, whole: Region) -> Iterator[str]:
    """Sums that cannot be, in the ``region`` of the constraints that clash."""
    lower, upper, total = region.lower, region.upper, region.invested
    invested = f"{_percent(total)} is to be invested"
    for col in (lower > upper + DUST).nonzero()[0]:
        ticker, floor, cap = region.tickers[col], _percent(lower[col]), _percent(upper[col])
        yield f"{ticker} has a floor of {floor} and a cap of {cap}"
    for members, low, high in region.groups:
        if members @ upper < low - DUST:
            room = _percent(members @ upper)
            yield f"a group needs {_percent(low)}, and the caps of its stocks add up to {room}"
        if members @ lower > high + DUST:
            need = _percent(members @ lower)
            yield f"a group may have {_percent(high)}, and its stocks' floors add up to {need}"
    for each in (whole, region):
        floors, caps = _totals(each)
        if floors > total + DUST:
            yield f"floors add up to {_percent(floors)}" + (
                f", and {invested}" if total < 1 else ""
            )
        if caps < total - DUST:
            yield f"caps add up to {_percent(caps)}, and {invested}"
    if (count := region.max_holdings) is not None:
        if (caps := np.sort(upper)[-count:].sum()) < total - DUST:
            yield f"the {count} highest caps add up to {_percent(caps)}, and {invested}"
        if (needed := np.count_nonzero(lower > 0)) > count:
            yield f"{needed} stocks have a floor, and {count} may be held"
    if least := region.min_weight:
        if least > upper.max():
            yield f"a holding needs {_percent(least)}, and the cap is {_percent(upper.max())}"
        fewest = int(np.sort(upper)[::-1].cumsum().searchsorted(total - DUST)) + 1
        if (fewest := max(fewest, int(np.count_nonzero(lower)))) * least > total + DUST:
            yield f"it takes {fewest} holdings, whose floors add up to {_percent(fewest * least)}"
    if region.max_sold is not None:
        x = cheapest(replace(region, max_sold=np.inf), lower, upper, 0 * lower, sales=1.0)
        if x is not None and (sold := region.sold(x)) > region.max_sold:
            yield f"{_percent(sold)} must be sold, and {_percent(region.max_sold)} may be"


def _totals(region: Region) -> tuple[float, float]:
    """What the floors and the caps add up to, over groups that share no stock and the rest."""
    rest, floors, caps = np.ones(len(region.tickers)), 0.0, 0.0
    for members, low, high in region.groups:
        if (members <= rest).all():
            rest = rest - members
            floors += max(low, members @ region.lower)
            caps += min(high, members @ region.upper)
    return floors + rest @ region.lower, caps + rest @ region.upper


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
