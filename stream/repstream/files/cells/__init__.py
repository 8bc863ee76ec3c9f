"""Reads single cells: numbers, dates, ids and words."""
