"""Strategies on many markets, or on many draws of one, and what they show together."""
