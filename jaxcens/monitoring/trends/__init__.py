"""The tables of trends, of series and of regions."""
