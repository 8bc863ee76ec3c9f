"""These modules define the bridge's plan, errors and values."""
