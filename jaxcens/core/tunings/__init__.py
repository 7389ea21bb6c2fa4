"""What makes the plain form fast. Each changes no result, and can be off."""
