"""The shards that a worker holds, and their checkpoints.

It may import the worker's `metrics`, `rejections` and `faust_internals`.
"""
