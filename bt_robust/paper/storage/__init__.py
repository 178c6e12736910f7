"""The account's SQLite file."""
