"""Attacks and honest cases, to lay over a marketplace."""
