"""Classify airborne LiDAR in PDAL-style pipelines."""
