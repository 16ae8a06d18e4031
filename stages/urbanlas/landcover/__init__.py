"""Buildings and vegetation among the points above the ground."""
