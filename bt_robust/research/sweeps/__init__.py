"""Many settings of one strategy: running them anywhere, and choosing among them honestly."""
