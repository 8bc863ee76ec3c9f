"""A worker runs Faust's agents around the engine."""
