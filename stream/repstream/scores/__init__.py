"""Scoring methods, one to a file. They are pure: no clock, socket or file.

It may import `events` and what that may.
"""
