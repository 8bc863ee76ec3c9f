"""The decoder turns records, as they arrive, into columns of events or into rejections."""
