"""A generated town whose true classes are known."""
