"""Scoring turns the ratings that count into standings, hidden scores and public scores."""
