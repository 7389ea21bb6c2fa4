"""A table of trends, with no formula to write."""
