"""Every use of Backtrader's private attributes, each with its reason."""
