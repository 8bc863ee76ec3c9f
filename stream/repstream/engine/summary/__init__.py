"""Exact sums of the ratings that count, by seller and by item: what a summary is made from.

It may import `scoring` and all before it.
"""
