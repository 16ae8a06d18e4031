"""What a delivery adds to classes and rasters: hydro-flattening, contours, and a specification's flags."""
