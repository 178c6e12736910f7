"""``local`` results against enumeration: ``python -m benchmarks.not_convex``."""

from collections import Counter

import numpy as np

from tests.support.mandates import Mandate

SEEDS = range(4000, 5200)
"""The restarts were chosen on the seeds below these."""
KINDS = ((10, ()), (7, ("cap",)), (6, ("groups",)), (5, ("groups", "cap")))


def main() -> None:
    counts: Counter[tuple[str, str, str]] = Counter()
    for seed in SEEDS:
        size, limits = KINDS[seed % 4]
        bend = np.random.default_rng(seed + 10**6).choice([0.5, 2, 6])
        mandate = Mandate(seed, size, limits=limits, bend=bend)
        if (best := mandate.enumerated()) == np.inf:
            continue
        for solver in ("auto", "cvxpy")[: 1 + (seed % 3 == 0)]:
            found = mandate.solve(solver=solver)
            beaten = mandate.score(found.weights.to_numpy()) > best + 1e-6 * abs(best)
            counts[found.solver, found.status, "beaten" if beaten else "the best"] += 1
    for kind, count in sorted(counts.items()):
        print(*kind, count)


if __name__ == "__main__":
    main()
