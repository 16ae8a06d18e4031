"""The reader and writer stages."""
