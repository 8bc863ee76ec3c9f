"""The lab simulates marketplaces, attacks them, and measures the scores."""
