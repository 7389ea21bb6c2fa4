"""The observed-data likelihood and its maximum."""
