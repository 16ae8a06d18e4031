"""Parsing, validating and running pipelines."""
