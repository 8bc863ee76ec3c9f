"""Benchmarks: `python -m bench`. README.md has each case's method."""
