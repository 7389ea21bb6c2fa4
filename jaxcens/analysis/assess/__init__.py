"""Summaries, checks and comparisons of results."""
