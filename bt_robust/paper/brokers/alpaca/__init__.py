"""Sending an account's orders to an Alpaca paper account."""
