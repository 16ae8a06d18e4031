"""Aerial images: rectification, vegetation and shadow."""
