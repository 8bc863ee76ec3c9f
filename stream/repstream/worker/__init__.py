"""The worker process: Faust's agents around the engine.

It may import `transport`, `insight` and what lies below them. Only `cli` imports it.
"""
