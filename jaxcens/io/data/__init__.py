"""Censored values and their times become checked observations."""
