"""Real Kafka and Redis servers from pip packages, and the supervisor behind `repstream up`."""
