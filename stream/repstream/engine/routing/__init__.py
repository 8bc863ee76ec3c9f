"""From decoded events to a batch for each shard, and the clock that those batches move.

It may import `structures`, `layout`, `rules` and `keys`.
"""
