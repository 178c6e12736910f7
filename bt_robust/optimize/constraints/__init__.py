"""Constraints on the weights. Each has its own form, check and words."""
