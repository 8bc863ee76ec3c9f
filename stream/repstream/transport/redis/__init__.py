"""Connections, keys, the shards' status and questions to the workers.

It may import what `transport` may, and nothing of Kafka.
"""
