"""Holds the ratings that `insight.review.screening` finds, in a file or in a running system."""
