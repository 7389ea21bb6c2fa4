"""A cell becomes a number, a date, a unit or a meaning."""
