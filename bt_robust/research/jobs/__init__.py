"""Many backtests at once: on local processes or Dask, with a store of those that have finished."""
