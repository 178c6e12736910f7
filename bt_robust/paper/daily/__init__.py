"""The daily run: checking new prices, storing them, and trading through them."""
