"""Checking a delivery against a specification: `urbanlas check`."""
