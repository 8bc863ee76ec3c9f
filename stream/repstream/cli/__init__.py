"""Each command is a module with `configure(parser)` and `run(args)`."""

import logging

# Without a handler Python prints these libraries' retries, where a command owes its user one line.
for _library in ("aiokafka", "redis"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
