"""A streaming reputation processor: ratings into Kafka, scores out of Redis."""
