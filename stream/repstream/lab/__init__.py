"""Simulated marketplaces, attacks on them, and measurements of the scores.

It may import `client` and what lies below it.
"""
