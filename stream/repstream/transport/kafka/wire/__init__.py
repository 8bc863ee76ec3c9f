"""Kafka's records and requests as bytes."""
