"""Queries read a shard: its score records, a seller's ledger, lists and the rating graph."""
