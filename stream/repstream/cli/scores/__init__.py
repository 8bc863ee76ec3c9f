"""Commands that read scores, and moderate."""
