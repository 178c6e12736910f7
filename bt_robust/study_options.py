"""The rows of the table of options that ``study`` takes. The command's help needs them early."""

BOOTSTRAP = ("resamples", "alpha", "scheme", "block_length", "sample_size", "seed")
MODEL = ("lookback", "window", *BOOTSTRAP, "ball", "max_weight")
SCREEN = ("max_idle", "min_traded", "min_moved", "max_flat", "allow_stale", "universe", "exclude")
ACCOUNT = ("cash", "lot_size", "allocation", "currency", "currencies", "exchange_rates")
