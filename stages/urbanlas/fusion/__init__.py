"""Buildings and trees by fused pixel-based and object-based SVMs."""
