"""Says why a seller's scores are what they are. Pure: ledgers in, JSON-ready dicts out.

It may import `replay` and what lies below it.
"""
