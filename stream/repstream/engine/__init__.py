"""Routing and the shard: a pure state machine with no clock, socket or Faust."""
