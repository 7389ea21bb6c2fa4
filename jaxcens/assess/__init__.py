"""Functions of a result: summaries, criteria, residuals and forecasts."""
