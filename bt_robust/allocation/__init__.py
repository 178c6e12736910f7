"""Weights, prices and cash in, whole lots out."""

from bt_robust.allocation.costs import Costs
from bt_robust.allocation.lots import METHODS, Allocation, LotSize, allocate, lot_of

__all__ = ["METHODS", "Allocation", "Costs", "LotSize", "allocate", "lot_of"]
