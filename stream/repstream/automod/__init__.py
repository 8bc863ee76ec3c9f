"""Automod holds the ratings that `insight.review.screening` finds, in a file or a live system."""
