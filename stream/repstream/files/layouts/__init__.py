"""These modules work out which column has which role."""
