"""Seas, lakes, rivers and canals: their points, their outlines and their levels."""
