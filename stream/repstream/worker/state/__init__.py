"""The shards that a worker holds, and their checkpoints.

It may import the worker's `metrics` and `faust_internals`.
"""
