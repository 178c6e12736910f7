"""How a run's loss bounds fared."""

import datetime as dt
import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.ledger.records import Rebalance

MEANING = "The bound holds at its confidence in the long run, and is no guarantee for one period."


def periods_of(rebalances: Sequence[Rebalance]) -> pd.DataFrame:
    """Each finished period with a bound: that, its ``loss``, and whether the bound ``held``.

    A period that began and stayed in cash tests no bound, and is left out.
    """
    table = pd.DataFrame(_periods(rebalances), columns=["date", "end", "loss_bound", "loss"])
    table = table.astype(dict.fromkeys(("date", "end"), "datetime64[ns]")).set_index("date")
    return table.assign(held=(table["loss"] <= table["loss_bound"]).astype(bool))


def _periods(rebalances: Sequence[Rebalance]) -> list[tuple[dt.date, dt.date, float, float]]:
    return [
        (entry.date, later.date, entry.loss_bound, later.last_loss)
        for entry, later in pairwise(rebalances)
        if entry.loss_bound and later.last_loss is not None
    ]


def record_of(rebalances: Sequence[Rebalance]) -> dict[str, Any] | None:
    """How often the bound ``held``, with an interval and a test. None if no period has ended."""
    if not (periods := _periods(rebalances)):
        return None
    bound, loss = np.array([period[2:] for period in periods]).T
    confidence = next(e.loss_confidence for e in reversed(rebalances) if e.loss_confidence)
    limit = next(
        (e.limits["max_loss"] for e in reversed(rebalances) if "max_loss" in e.limits), None
    )
    count, missed = len(periods), (loss - bound)[loss > bound]
    low, high = wilson(count - len(missed), count)
    return {
        "confidence": confidence,
        "max_loss": limit,
        "periods": count,
        "held": 1 - len(missed) / count,
        "held_low": low,
        "held_high": high,
        "kupiec_p": kupiec(len(missed), count, 1 - confidence),
        "limit_held": np.nan if limit is None else float((loss <= limit).mean()),
        "mean_bound": float(bound.mean()),
        "mean_beyond": float(missed.mean()) if len(missed) else np.nan,
        "worst_beyond": float(missed.max()) if len(missed) else np.nan,
        "worst_loss": float(loss.max()),
    }


def in_words(record: dict[str, Any] | None) -> list[str]:
    """A :func:`record_of` in sentences."""
    if record is None:
        return []
    line = (
        f"The {100 * record['confidence']:g}% loss bound averaged {record['mean_bound']:.1%}, and "
        f"held in {record['held']:.1%} of {record['periods']} periods (95% interval "
        f"{record['held_low']:.1%} to {record['held_high']:.1%})."
    )
    if record["held"] < 1:
        line += (
            f" Losses went beyond it by {100 * record['mean_beyond']:.1f} points on average, and "
            f"by {100 * record['worst_beyond']:.1f} at worst."
        )
    if record["kupiec_p"] < 0.05 and record["held"] < record["confidence"]:
        line += " That is more misses than chance explains."
    if record["max_loss"] is not None:
        line += " Cash is held to keep the bound within the limit, which can lower the return."
    return [line, MEANING]


def wilson(hits: int, count: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share."""
    z = NormalDist().inv_cdf(0.975)
    middle, half = hits + z**2 / 2, z * math.sqrt(hits * (count - hits) / count + z**2 / 4)
    return max((middle - half) / (count + z**2), 0), min((middle + half) / (count + z**2), 1)


def kupiec(misses: int, count: int, rate: float) -> float:
    """The p-value of Kupiec's likelihood-ratio test that misses come at this ``rate``."""
    sides = ((misses, rate), (count - misses, 1 - rate))
    ratio = 2 * sum(seen * math.log(seen / (count * chance)) for seen, chance in sides if seen)
    return math.erfc(math.sqrt(max(ratio, 0) / 2))
