"""These modules decide which ratings count, after revisions, moderation and erasure."""
