"""The ground filter's model: a U-Net on columns, and boosted trees for their lowest points and for all."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from urbanlas.core.models import load_model, save_model
from urbanlas.ground.hypotheses import EVIDENCE
from urbanlas.ground.residuals import RESIDUALS
from urbanlas.ground.segments import SEGMENT
from urbanlas.ground.surroundings import NEAR, WIDE
from urbanlas.kernels.named_trees import NamedTrees, checked_names
from urbanlas.kernels.unet import UNet

SHIPPED = Path(__file__).with_name("default.model")

LOWEST = ("ground", "vegetation", "building", "unclassified", "bridge", "near ground", "noise")
HIGHEST = LOWEST[:5]
OUTPUTS = (*(f"lowest is {name}" for name in LOWEST), *(f"highest is {name}" for name in HIGHEST))
"""What the U-Net says of a column's lowest and highest point."""
COLUMN_FEATURES = (*EVIDENCE, *OUTPUTS, *NEAR, *WIDE, *RESIDUALS, *SEGMENT)
POINT_FEATURES = (
    *RESIDUALS,
    *("over bottom", "under top", "over own tangent", "point not last", "point not first"),
    *("column", "layer", "thinnest layer", "height over layer"),
    *(*EVIDENCE, *OUTPUTS, *NEAR),
)

_KIND, _VERSION = "urbanlas ground", 1


class GroundModel(NamedTuple):
    """The three fitted parts, and the names of the U-Net's input channels."""

    channels: tuple[str, ...]
    network: UNet
    columns: NamedTrees
    points: NamedTrees

    def save(self, path: str | Path, **facts: Any) -> None:
        """Write the model, with any `facts` about where it came from."""
        arrays = self.network.arrays("network.")
        arrays |= self.columns.trees.arrays("columns.") | self.points.trees.arrays("points.")
        names = {"channels": self.channels, "columns": self.columns.features, "points": self.points.features}
        save_model(path, _KIND, _VERSION, facts | names, arrays)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model, and check all of it."""
        _, facts, arrays = load_model(path, _KIND, _VERSION)
        channels = checked_names(facts.get("channels"), EVIDENCE, str(path))
        return cls(
            channels,
            UNet.from_arrays(arrays, len(channels) + 1, len(OUTPUTS), str(path), "network."),
            NamedTrees.load(facts.get("columns"), COLUMN_FEATURES, arrays, str(path), "columns."),
            NamedTrees.load(facts.get("points"), POINT_FEATURES, arrays, str(path), "points."),
        )


@cache
def shipped() -> GroundModel:
    """Return the built-in model."""
    return GroundModel.load(SHIPPED)
