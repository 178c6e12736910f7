"""Policies, plans, and the rebalancer that turns a policy's weights into orders."""

from bt_robust.rebalancing.plan import Plan
from bt_robust.rebalancing.policy import Policy
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.rebalancing.screen import Screen
from bt_robust.rebalancing.snapshot import Snapshot

__all__ = ["Plan", "Policy", "Rebalancer", "Screen", "Snapshot"]
