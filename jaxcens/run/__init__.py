"""Scale, pad and batch the data, and run on cores, devices and clusters."""
