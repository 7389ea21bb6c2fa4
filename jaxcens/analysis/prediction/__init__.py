"""Forecasts and predictive replicates."""
