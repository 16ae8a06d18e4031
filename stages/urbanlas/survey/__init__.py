"""Running one pipeline over many tiles as if they were one file."""
