"""Routing makes decoded events into a batch for each shard, and those batches move the clock."""
