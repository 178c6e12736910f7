"""The report's sections on what may be luck, and on what the uncertainty sets bought."""

import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.report.formatting import effects_table
from bt_robust.research import Comparison, PooledComparison

MOST_PAIRS = 15


def drawn_pairs(result: Comparison | PooledComparison) -> pd.DataFrame:
    """Every pair of a few strategies. Of more: twins, clear pairs, the first's, and the best's."""
    pairs, ratios = result.evidence.differences, result.evidence.ranked
    if len(pairs) <= MOST_PAIRS:
        return pairs
    main = [pairs["strategy"].iloc[0], ratios.idxmax()]
    twins = pairs["strategy"].map(dict(result.twins)) == pairs["against"]
    return pairs[
        pairs["strategy"].isin(main) | pairs["against"].isin(main) | twins | pairs["clear"]
    ]


def differences_chart(result: Comparison | PooledComparison) -> charts.Figure:
    mean = "mean " if isinstance(result, PooledComparison) else ""
    return charts.differences(drawn_pairs(result), f"Difference in {mean}Sharpe ratio")


def luck_sections(result: Comparison | PooledComparison) -> list[Section]:
    """None where there is nothing to test."""
    evidence = result.evidence
    if not evidence.is_testable or len(evidence.sharpe) < 2:
        return []
    level = f"{evidence.confidence * 100:g}%"
    key = (
        f"The thick bar is a {level} interval for one pair alone, and the thin line holds for all "
        "pairs at once. A difference is clear, and coloured, only if the thin line excludes zero, "
        "which is the upright tick."
    )
    if isinstance(result, PooledComparison):
        key += f" Where {result.unit}s share dates and move together, they count as less evidence."
    else:
        kept = result.evidence.confidence_set.query("included").index
        key += f" Any of these could be the best, by the {level} model confidence set: "
        key += f"{'; '.join(kept)}."
    found = [
        Section("How much may be luck", [chart(differences_chart(result)), words(key)], link="Luck")
    ]
    if len(evidence.differences) > MOST_PAIRS:
        found.append(Section("Every pair", [table(evidence.differences)], folded=True))
    return found


def twin_sections(result: Comparison | PooledComparison) -> list[Section]:
    if not result.twins:
        return []
    key = words(
        "Each figure is the strategy's minus its nominal twin's. The twin has the same limits, "
        "risk aversion and costs, but no uncertainty set. A positive drawdown means a smaller "
        "fall. The interval is for the Sharpe ratio, and holds for all pairs at once."
    )
    blocks = [table(effects_table(result.set_effects)), key]
    return [Section("What the uncertainty set changed", blocks, link="Twins")]
