"""Building footprints from classified points."""
