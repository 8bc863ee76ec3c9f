"""Turns changes of rows into events. It does not talk to Kafka."""
