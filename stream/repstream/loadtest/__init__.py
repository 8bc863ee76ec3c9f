"""A load test replays a log into a running system, and measures it."""
