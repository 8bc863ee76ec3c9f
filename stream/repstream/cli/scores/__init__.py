"""These commands read scores, and moderate."""
