"""What the optimiser may seek in place of the study's utility."""
