"""Many settings of one strategy, and choosing among them honestly."""
