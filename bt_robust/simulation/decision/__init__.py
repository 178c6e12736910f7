"""One rebalance on one date, with its risk and its reasons."""
