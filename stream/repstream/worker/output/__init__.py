"""Writes to Redis, and to the topics of results.

It may import `state` and what that may, but not `input`.
"""
