"""These commands run, feed and check a system."""
