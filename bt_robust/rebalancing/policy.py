"""What decides the weights."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from bt_robust.optimize import Solution
from bt_robust.rebalancing.snapshot import Snapshot

Targets: TypeAlias = Solution | pd.Series | Mapping[str, float] | None


@runtime_checkable
class Policy(Protocol):
    """Anything with ``weights(snapshot)``. It must remember nothing between calls.

    If it is a dataclass, its fields are options of a backtest or a sweep. It may also have:

    - ``estimates_risk = False``, if a stale price cannot mislead it. See :class:`Screen`.
    - ``is_due(today)``, for a calendar of its own.
    - ``check(rebalancer)``, which is called once before the first bar.

    Example:
        >>> from bt_robust import decide
        >>> class Cheapest:
        ...     def weights(self, snapshot):
        ...         return {snapshot.prices.idxmin(): 1.0}
        >>> decide("demo", Cheapest(), calibrate=False).rebalance.targets
        {'MSFT': 1}
    """

    def weights(self, snapshot: Snapshot) -> Targets:
        """Weights by ticker that add up to at most 1, a :class:`Solution`, or None to do nothing.

        Frozen holdings are kept whatever this says, and the rest is scaled down to fit if needed.
        """


def is_policy(value: Any) -> bool:
    return not isinstance(value, type) and callable(getattr(value, "weights", None))
