"""Fits, and what is asked of them."""
