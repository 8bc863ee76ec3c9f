"""The engine takes messages and gives scores. It is pure: it has no clock, socket or Faust."""
