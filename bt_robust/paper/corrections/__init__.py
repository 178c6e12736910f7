"""Restating an account after its source of prices has changed the past."""
