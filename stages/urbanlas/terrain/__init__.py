"""Surfaces and heights made from classified points."""
