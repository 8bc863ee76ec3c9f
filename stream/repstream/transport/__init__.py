"""What clients and workers share: the way to Kafka and Redis, and the names in them.

It may import `files` and what lies below it, but never `worker`.
"""
