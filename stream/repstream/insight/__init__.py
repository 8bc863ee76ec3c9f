"""Says why a seller's scores are what they are. Pure: ledgers in, JSON-ready dicts out."""
