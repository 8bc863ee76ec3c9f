"""These modules read and write Kafka's records and requests as bytes."""
