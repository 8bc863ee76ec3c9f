"""Attackers who pay for every rating with a trade, laid over the ratings of any log."""
