"""The papers' experiments, rerun through the product's own scoring code."""
