"""The base of the writers whose features cross tiles."""

from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from pydantic import field_validator

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.tile_shares import TileShare, common_crs
from urbanlas.formats.vectors import check_vector_name


class GatheringWriter(Writer):
    """A writer of vectors that makes its product from the tiles' shares. A whole scene is one share."""

    gdal = True
    content: ClassVar[str]
    """What it writes, for messages."""

    _known_format = field_validator("filename")(check_vector_name)

    def share(self, scene: Scene) -> dict[str, Array]:
        """Return what the scene, or a tile's core, gives to the product."""
        raise NotImplementedError

    def write(self, shares: Sequence[dict[str, Array]], crs: str, units: Units) -> Summary:
        """Write the product of any number of shares."""
        raise NotImplementedError

    def run(self, scene: Scene) -> Summary:
        share = TileShare(self.share(scene), scene.crs.definition, scene.units)
        if scene.tile is None:
            return self.write([share.arrays], share.crs, share.units)
        share.save(self.filename, self.name)
        return {}

    def gather(self, parts: Sequence[Path]) -> Summary:
        shares = [TileShare.load(part, self.name, self.content) for part in parts]
        return self.write([share.arrays for share in shares], *common_crs(shares))
