"""The rows and columns of a table become series of intervals."""
