"""Outside brokers: orders placed by hand, and Alpaca."""
