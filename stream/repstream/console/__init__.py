"""The HTTP API and the page that operators work in. docs/console.md describes both.

It may import everything but `cli` and `worker`.
"""
