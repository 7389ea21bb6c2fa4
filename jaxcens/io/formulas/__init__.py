"""A table and a formula become observations."""
