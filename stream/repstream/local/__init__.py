"""Real Kafka and Redis servers on loopback, and the supervisor behind `repstream up`.

It may import `client` and what lies below it.
"""
