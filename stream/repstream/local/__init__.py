"""Real Kafka and Redis servers on loopback, and the supervisor behind `repstream up`."""
