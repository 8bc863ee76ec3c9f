"""These modules say why a seller's scores are what they are. They are pure."""
