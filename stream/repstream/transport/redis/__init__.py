"""This package talks to Redis, and knows nothing of Kafka."""
