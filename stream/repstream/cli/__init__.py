"""The commands. Each module has `configure(parser)` and `run(args)`.

It may import everything.
"""
