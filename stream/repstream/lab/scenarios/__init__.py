"""A scenario lays an attack or an honest case over a simulated marketplace."""
