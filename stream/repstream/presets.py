"""Named bundles of settings. Anything set by name overrides the preset."""

PRESETS: dict[str, dict[str, str]] = {}
