"""Scale, pad, compile, and run on cores and devices."""
