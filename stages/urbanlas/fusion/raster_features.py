from typing import Annotated

from pydantic import Field, field_validator

from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import suggest
from urbanlas.core.examples import IMAGE
from urbanlas.core.layer import Layer
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.fusion import features as catalogue


class FeatureLayers(Stage):
    """Compute height, texture and colour features as layers.

    These are the 122 features of Esfahani and Mohammadzadeh (2016). `features` takes their names, the names
    of groups, and patterns such as `gabor_*_magnitude`. Only those are computed, each as a layer of its name.
    `raster.svm` computes what it needs by itself, so this stage is for looking at features, for using them
    elsewhere, and for changing `grey_levels`.

    | group | count | names |
    |---|---|---|
    | `lidar` | 14 | `lidar_ndsm_` or `lidar_dsm_`, then `slope`, `residual`, `laplacian`, `variance` or `roughness`; `lidar_dsm_`, then `anisotropy`, `planarity`, `linearity` or `sphericity` |
    | `glcm` | 24 | `glcm_band1_` to `glcm_band3_`, then `mean`, `variance`, `homogeneity`, `contrast`, `dissimilarity`, `entropy`, `moment` or `correlation` |
    | `gabor` | 72 | as `gabor_band2_fine_45_real`: the band; `fine` or `coarse`; `0`, `45`, `90` or `135`; `real`, `imaginary` or `magnitude` |
    | `spectral` | 12 | `spectral_`, then `band1`, `band2`, `band3`, `hue`, `saturation`, `brightness`, `shadow`, `excess_green`, `ndvi`, `sr`, `enriched_ndvi` or `enriched_sr` |

    The indices are those of `raster.index`; the paper calls the enriched ones "combined".

    The three bands are infrared, red and green, or without infrared red, green and blue. They come from the
    image layers, or else from the points' colour. Without infrared, twice the excess green stands in for
    both NDVIs, and the ratios follow from it; without blue, red stands in for it in the excess green.
    Where there is no colour, the image features are unknown.

    The paper leaves these open. The `lidar` and `glcm` windows are 3 × 3 cells. The Laplacian is taken
    without its sign. Co-occurrence is symmetric and pools four directions. The Gabor waves are 1 m and 2 m
    long and one octave wide, with angles as scikit-image counts them.
    """  # noqa: E501

    name = "raster.features"
    example = (
        "input.laz",
        {"type": "raster.dsm", "cell": 0.5},
        IMAGE,
        {"type": "raster.features", "features": "lidar_dsm_slope,glcm_band1_contrast,spectral_ndvi"},
    )

    features: tuple[str, ...] = option(catalogue.GROUPS, "the features, groups or patterns to compute")
    grey_levels: Annotated[int, Field(ge=2, le=256)] = option(
        catalogue.LEVELS, "grey levels for co-occurrence"
    )

    @field_validator("features")
    @classmethod
    def _known(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for name in catalogue.expand(patterns):
            if name not in catalogue.CATALOGUE:
                hint = suggest(name, (*catalogue.GROUPS, *catalogue.CATALOGUE))
                raise ValueError(f'there is no feature "{name}".{hint}'.rstrip("."))
        return patterns

    def needs(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in catalogue.layers_needed(catalogue.expand(self.features)))

    def gives(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in catalogue.expand(self.features))

    def buffer(self) -> float:
        return catalogue.BUFFER

    def run(self, scene: Scene) -> Summary:
        names, grid = catalogue.expand(self.features), catalogue.scene_grid(scene)
        for name in names:
            scene.layers.pop(name, None)
        source = catalogue.FeatureStack(scene, grid, levels=self.grey_levels)
        if not source.bands and any(map(catalogue.is_colour, names)):
            scene.warn("there is no colour, so the image features are unknown.")
        for name, values in zip(names, source.each(names), strict=True):
            scene.layers[name] = Layer(values, grid)
        return {"features": len(names), "bands": list(source.bands)}
