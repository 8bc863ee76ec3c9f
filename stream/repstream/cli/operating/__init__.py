"""Commands that run, feed and check a system."""
