"""Keeps what arrives at a shard, once. It judges nothing.

It may import `routing` and what that may.
"""
