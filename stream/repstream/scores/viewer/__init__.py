"""Scores that are worked out on request from the rating graph. Each file defines one `METHOD`."""
