"""Simulated marketplaces, attacks on them, and measurements of the scores."""
