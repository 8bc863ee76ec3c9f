"""Clients and workers reach Kafka and Redis through this package."""
