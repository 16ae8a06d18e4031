"""Finding points that are not echoes of anything real."""
