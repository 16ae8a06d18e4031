"""Noise classification: low points, high points and isolated outliers."""
