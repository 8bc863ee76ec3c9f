"""Compiled code and threads: the kernel decorators, their cache, and the helper pool.

It may import nothing else of repstream.
"""
