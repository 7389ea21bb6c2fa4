"""Simulated data sets, and studies of how the methods do on them."""
