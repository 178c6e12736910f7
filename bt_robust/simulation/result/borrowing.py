"""A run's exposure, and what its short sales and loans cost."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from bt_robust.ledger.margin import Margin
from bt_robust.ledger.records import Ledger
from bt_robust.rebalancing.idle_options import idle

SIDES = ("long", "short", "gross", "net")
KEYS = (*(f"{side}_exposure" for side in SIDES), "borrow_fees", "loan_interest")


def exposure_of(weights: pd.DataFrame) -> pd.DataFrame:
    """The long, short, gross and net exposure of each row. The short one is positive too."""
    table = weights.to_numpy()
    if table.min(initial=0) < 0:
        long, short = np.maximum(table, 0).sum(axis=1), np.abs(np.minimum(table, 0).sum(axis=1))
    else:
        long, short = table.sum(axis=1), np.zeros(len(table))
    sides = np.column_stack([long, short, long + short, long - short])
    return pd.DataFrame(sides, weights.index, list(SIDES))


def figures(ledger: Ledger, exposure: pd.DataFrame) -> dict[str, float]:
    """The mean of each exposure, and the two costs, which are part of the fees and the interest."""
    fees = math.fsum(day.fees for day in ledger.days) if ledger.may_short else 0.0
    moved: dict[object, float] = defaultdict(float)
    for flow in ledger.flows:
        moved[flow.date] += flow.amount
    nights = pairwise(ledger.days if ledger.on_margin else ())
    paid = (-day.interest for eve, day in nights if eve.cash + moved[eve.date] < 0)
    return dict(zip(KEYS, [*exposure.mean().tolist(), fees, math.fsum(paid)], strict=True))


def idle_terms(terms: Margin, may_short: bool, may_borrow: bool, shorted: bool) -> list[str]:
    """A warning for each term that is without effect. ``shorted`` says whether any stock was."""
    names = [] if may_short else ["borrow_fee", "no_short"]
    if may_short and not (shorted or terms.no_short):
        names = ["shorts", "borrow_fee"]
    found = [*idle(terms, names, "this run sells nothing short")]
    if not (may_borrow or (may_short and shorted)):
        found += idle(terms, ["loan_spread", "maintenance_margin"], "this run borrows nothing")
    return found
