"""When to decide, which stocks may be bought, the snapshot, and the step from weights to orders."""

from bt_robust.rebalancing.screen import Screen
from bt_robust.rebalancing.snapshot import Snapshot

__all__ = ["Screen", "Snapshot"]
