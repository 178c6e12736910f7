"""Files that come beside the prices: rates, members, groups, forecasts, weights and statements."""
