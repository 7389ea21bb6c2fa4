"""Compliance with a standard, and limits from background: other summaries of each series' fit."""
