"""The entry points that sample."""
