"""The two drivers of a run: arrays and Cerebro."""
