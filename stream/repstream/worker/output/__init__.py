"""These modules write to Redis, and to the topics of results."""
