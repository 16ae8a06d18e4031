"""Parsing, validating and running pipelines, and the bridge to PDAL."""
