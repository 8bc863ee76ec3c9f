"""Writes to Redis, and to the scores and alerts topics.

It may import `state` and what that may, but not `input`.
"""
