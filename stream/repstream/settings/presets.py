"""Named bundles of settings. Anything set by name overrides the preset."""

PRESETS: dict[str, dict[str, str]] = {
    "earned": {"hidden": "earned", "public": "follow"},
    "ebay": {
        "scale": "-1..1",
        "rating_deadline": "60d",
        "hidden": "ebay_percent",
        "scores": "ebay_net",
    },
    "amazon": {
        "scale": "1..5",
        "rating_deadline": "90d",
        "hidden": "amazon_percent",
        "scores": "amazon_periods",
    },
    "uber": {"scale": "1..5", "hidden": "uber_mean"},
}
