"""Each scoring method has a file here. They are pure: none reads a clock, socket or file."""
