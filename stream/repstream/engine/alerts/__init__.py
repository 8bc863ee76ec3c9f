"""Warnings about a seller: a function of the ratings that count, and of `as_of`.

It may import `shard` and what that may.
"""
