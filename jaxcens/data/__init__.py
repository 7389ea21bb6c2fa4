"""NumPy and pandas: censored values, designs, time axes, formulas, files and their checks."""
