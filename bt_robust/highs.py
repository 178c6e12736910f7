"""Mixed-integer programs through HiGHS's own package.

SciPy 1.17's copy of HiGHS fails on some small sizing problems, and prints to standard output.
"""

import os
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Rows(NamedTuple):
    """``lower ≤ matrix @ x ≤ upper``. The matrix may be sparse, and may lack its last columns."""

    matrix: Any
    lower: float | np.ndarray = -np.inf
    upper: float | np.ndarray = np.inf


def minimise(
    cost: np.ndarray,
    rows: Sequence[Rows],
    lower: np.ndarray,
    upper: np.ndarray,
    whole: np.ndarray,
    node_limit: int | None = None,
    tolerance: float | None = None,
) -> tuple[np.ndarray | None, bool]:
    """The best ``x`` found, if any, and whether it is proven: as optimal, or as not existing."""
    import highspy
    from scipy import sparse

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    if node_limit is not None:
        highs.setOptionValue("mip_max_nodes", node_limit)
    if tolerance is not None:
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    size = len(cost)
    columns = np.arange(size, dtype=np.int32)
    highs.addVars(size, lower, upper)
    highs.changeColsCost(size, columns, cost)
    highs.changeColsIntegrality(size, columns, whole.astype(np.uint8))
    for block in rows:
        matrix = sparse.csr_matrix(block.matrix, dtype=float)
        count = matrix.shape[0]
        low, high = np.full(count, block.lower, float), np.full(count, block.upper, float)
        added = highs.addRows(
            count, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if added == highspy.HighsStatus.kError:
            return None, False
    highs.run()
    solution, ends = highs.getSolution(), highspy.HighsModelStatus
    feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    proven = highs.getModelStatus() in (ends.kOptimal, ends.kInfeasible)
    return np.array(solution.col_value) if feasible else None, proven


def _stop_threads() -> None:
    """A forked process would wait for ever on its parent's solver threads. They restart on use."""
    if (highspy := sys.modules.get("highspy")) is not None:
        highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_threads)
