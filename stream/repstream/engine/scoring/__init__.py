"""Turns the ratings that count into standings, hidden scores and public scores.

It may import `counting` and what that may.
"""
