"""`fit` and its kin: scaling, batching over cores and devices, and the result."""
