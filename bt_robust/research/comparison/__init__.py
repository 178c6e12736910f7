"""Several strategies on the same data, dates and costs."""
