"""The ledger's rules on a Backtrader broker."""
