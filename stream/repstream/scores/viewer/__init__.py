"""Each file defines one `METHOD`, which is worked out on request from the rating graph."""
