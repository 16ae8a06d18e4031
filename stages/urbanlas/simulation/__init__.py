"""The scanner simulator: landscapes whose true classes are known, for the demo, the tests and training."""
