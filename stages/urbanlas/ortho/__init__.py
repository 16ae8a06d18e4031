"""Putting images on the map: orthorectification, georeferencing and the colour of points."""
