"""Reads the input topics: intake, pacing, offsets, lag and the wall clock.

It may import `state` and what that may, but not `output`.
"""
