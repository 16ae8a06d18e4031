"""What every stage stands on: the scene, grids, the stage declaration, units and errors."""
