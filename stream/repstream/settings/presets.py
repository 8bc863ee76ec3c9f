"""Named bundles of settings. Anything set by name overrides the preset."""

PRESETS: dict[str, dict[str, str]] = {
    "open": {
        "hidden": "earned",
        "full_stake": "2",
        "half_life": "730d",
        "public": "exact",
        "summary": "live",
        "reused_id": "revise",
    },
    "earned": {"hidden": "earned", "public": "follow"},
    "papers": {"hidden": "median", "frequency_floor": "0", "public": "iterative"},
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
