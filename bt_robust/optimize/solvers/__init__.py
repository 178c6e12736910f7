"""The fast path, the cvxpy path, and the searches that run on top of either."""
