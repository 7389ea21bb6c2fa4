"""The annual means and loads that a table of trends may add."""
