"""Buildings and trees by fused pixel and object classification, and building outlines."""
