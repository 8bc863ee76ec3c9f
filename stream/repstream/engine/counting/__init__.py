"""Decides which ratings count: transactions, revisions, moderation and erasure.

It may import `storage` and what that may.
"""
