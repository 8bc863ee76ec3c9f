"""These modules rerun the papers' experiments through the product's own scoring code."""
