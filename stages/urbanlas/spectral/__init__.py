"""Vegetation, shadow and land cover from colour."""
