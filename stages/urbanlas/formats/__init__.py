"""File formats that several topics read or write: images, vectors and small tables."""
