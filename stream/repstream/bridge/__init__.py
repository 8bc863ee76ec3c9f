"""The bridge reads a marketplace's own topics and writes events. It knows nothing of scores.

A record goes through `decoding`, `envelopes`, `mapping` and `rows`, none of which talks to Kafka.
"""
