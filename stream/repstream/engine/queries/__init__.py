"""Reads a shard: its score records, a seller's ledger, lists and the rating graph.

It may import the rest of the engine.
"""
