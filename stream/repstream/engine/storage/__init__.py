"""Storage keeps what arrives at a shard, once. It judges nothing."""
