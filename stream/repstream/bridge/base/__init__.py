"""The bridge's plan, errors and values."""
