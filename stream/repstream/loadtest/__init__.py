"""Load tests: save the input topics as a log, and replay a log into a running system.

It may import `client` and what lies below it.
"""
