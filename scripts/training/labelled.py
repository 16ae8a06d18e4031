"""Points with their true classes."""

from typing import NamedTuple, Self

from urbanlas.core import classes
from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.scene import Scene
from urbanlas.kernels.columns import return_flags

UNKNOWN, NOT_BUILDING = 0, 255
"""The labels of points that teach nothing, and of objects of which only that much is known."""
NOISE = (classes.LOW_NOISE, classes.HIGH_NOISE)


class Labelled(NamedTuple):
    """Points in metres, with their true classes and true heights above the terrain."""

    x: Floats
    y: Floats
    z: Floats
    number: Ints
    total: Ints
    classes: Ints
    heights: Floats

    def select(self, chosen: Array) -> Self:
        """Return the points of a mask or of some indices."""
        return type(self)(*(values[chosen] for values in self))

    def flags(self) -> Ints:
        """Return each point's place in its pulse."""
        return return_flags(self.number, self.total)

    def scene(self) -> Scene:
        """Return the points without their labels."""
        return Scene(
            {
                "X": self.x,
                "Y": self.y,
                "Z": self.z,
                "ReturnNumber": self.number,
                "NumberOfReturns": self.total,
            }
        )
