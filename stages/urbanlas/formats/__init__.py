"""File formats, from bytes to arrays and back: LAS, images, vectors and text tables. No stages."""
