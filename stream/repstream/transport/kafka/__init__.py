"""This package talks to Kafka, and knows nothing of Redis."""
