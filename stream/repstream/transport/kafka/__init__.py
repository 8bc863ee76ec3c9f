"""Connections, topics, record batches and generations.

It may import what `transport` may, and nothing of Redis.
"""
