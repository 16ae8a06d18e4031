"""Ground filters."""
