"""`repstream up` runs and supervises real Kafka and Redis servers on loopback with these."""
