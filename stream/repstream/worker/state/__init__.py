"""These modules hold a worker's shards, and their checkpoints."""
