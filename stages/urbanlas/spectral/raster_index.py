from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import IMAGE
from urbanlas.core.options import LayerName, NonNegative, Positive, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.spectral.indices import GAIN, INDICES, SHADOW_LIMIT, WEAK_RATIO, IndexName, index


class SpectralIndex(RasterStage):
    """Compute a vegetation or shadow index from the image layers.

    | `method` | value | bands |
    |---|---|---|
    | `sr` | nir / red | nir, red |
    | `ndvi` | (nir − red) / (nir + red) | nir, red |
    | `shadow` | (green + red) · green, small in shadow | red, green |
    | `enriched_sr` | `sr` · `gain` on shaded vegetation, else `sr` | nir, red, green |
    | `enriched_ndvi` | (`enriched_sr` − 1) / (`enriched_sr` + 1) | nir, red, green |
    | `excess_green` | (2 · green − red − blue) / (red + green + blue) | red, green, blue |

    The enriched forms are those of Zarea and Mohammadzadeh (2019): they lift vegetation that shade has
    weakened, which is where `shadow` is under `shadow_limit` and `sr` is over `weak_ratio`. The paper prints
    the test for shade the wrong way round, and gives neither limit. Bands run from 0 to 1, and the default
    `shadow_limit` is the index of a grey of 70 in 255.
    """

    name = "raster.index"
    example = ("input.laz", IMAGE, {"type": "raster.index", "method": "enriched_ndvi"})

    method: IndexName = option("ndvi", "the index")
    output: LayerName | None = option(
        None, 'the layer to write; by default the method\'s name, or "shadow_index"'
    )
    shadow_limit: NonNegative = option(SHADOW_LIMIT, "the shadow index under which a cell is shaded")
    weak_ratio: NonNegative = option(WEAK_RATIO, "the ratio over which a shaded cell is enriched")
    gain: Positive = option(GAIN, "what the ratio of such a cell is multiplied by")

    def layer_name(self) -> str:
        # The layer "shadow" is the mask that raster.pca writes.
        return self.output or ("shadow_index" if self.method == "shadow" else self.method)

    def needs(self) -> tuple[str, ...]:
        return tuple(LAYER + band for band in INDICES[self.method][1])

    def run(self, scene: Scene) -> Summary:
        needed = INDICES[self.method][1]
        grid = scene.layer(needed[0]).grid
        bands = {band: scene.layer(band).on(grid) for band in needed}
        values = index(self.method, bands, self.shadow_limit, self.weak_ratio, self.gain)
        self.store(scene, values, grid)
        return {"layer": self.layer_name()}
