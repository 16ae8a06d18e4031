# lidR's nearest job to `urbanlas classify`: noise, ground, heights above it, and planar points as buildings.
# Rscript lidr.R INPUT OUTPUT
suppressMessages(library(lidR))
files <- commandArgs(trailingOnly = TRUE)
set_lidr_threads(0)
las <- classify_noise(readLAS(files[1]), ivf())
las <- classify_ground(las, pmf(ws = c(3, 9, 17), th = c(0.3, 1.2, 3)))
las <- normalize_height(las, knnidw())
las <- segment_shapes(las, shp_plane(k = 8), "planar", filter = ~ Classification < 2L & Z > 0.5)
free <- las$Classification < 2L
las$Classification[free & las$Z > 2 & las$planar] <- 6L
las$Classification[free & las$Z > 0.5 & !las$planar] <- 5L
writeLAS(unnormalize_height(las), files[2])
