"""Training a detector on image files and applying it to one, window by window."""

import logging
import shutil
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UsageError
from urbanlas.core.files import check_writable, same_file, staged
from urbanlas.formats.bands import RGB
from urbanlas.formats.gdal import gdal_session
from urbanlas.formats.image_file import Image, open_image
from urbanlas.formats.raster_file import pixel_size
from urbanlas.spectral.detector import IGNORE, Design, Detector
from urbanlas.spectral.labels import read_labels
from urbanlas.spectral.training import POOR_QUALITY, TrainingSet

WINDOW = 2048

_COLOURS = {0: (0, 0, 0, 255), 1: (255, 255, 255, 255), IGNORE: (128, 128, 128, 0)}
_log = logging.getLogger("urbanlas")


def train(
    pairs: Sequence[tuple[str, str]], output: str, design: Design, bands: str | None = None, seed: int = 0
) -> Detector:
    """Fit a detector to pairs of an image and its mask or polygons, and save it as `output`."""
    _check_output(output, (path for pair in pairs for path in pair))
    examples, cells = TrainingSet(design, seed), []
    for image_path, labels_path in pairs:
        with open_image(image_path, bands) as image:
            labels_in, marked = read_labels(labels_path, image), False
            for rows, columns in _windows(image):
                labels = labels_in(rows, columns)
                if (labels != IGNORE).any():
                    examples.add(_rgb(image, rows, columns), labels)
                    marked = True
            if not marked:
                _log.warning("%s labels nothing within %s.", labels_path, image_path)
            cells.append(pixel_size(image.dataset))
    known = [cell for cell in cells if cell]
    examples.design = design.model_copy(update={"cell": float(np.median(known)) if known else None})
    detector = examples.fit()
    detector.save(output)
    quality = examples.quality(detector)
    counts = f"{examples.count(1):,} pixels of yes and {examples.count(0):,} of no"
    level = logging.WARNING if quality < POOR_QUALITY else logging.INFO
    _log.log(level, "%s: fitted to %s, on which its quality is about %.0f %%.", output, counts, quality)
    return detector


def detect(path: str, model: str, output: str, bands: str | None = None, exclude: str | None = None) -> float:
    """Write the mask of an image as a GeoTIFF, and return the share of its known pixels that are 1.

    Pixels that `exclude`, a mask or polygons, labels with 1 are 0.
    """
    if not output.lower().endswith((".tif", ".tiff")):
        raise UsageError(f"{output}: the mask is a GeoTIFF. End its name in .tif.")
    _check_output(output, filter(None, (path, model, exclude)))
    detector, found, known = Detector.load(model), 0, 0
    halo = 2 * detector.design.halo  # An unknown pixel within the halo takes its colour from further off.
    # The mask is compressed in memory: GDAL does not always report a full disk, and Python does.
    with (
        gdal_session() as rasterio,
        open_image(path, bands) as image,
        rasterio.MemoryFile(ext=".tif") as memory,
    ):
        _check_output(output, image.dataset.files)
        detector.check_cell(pixel_size(image.dataset), _log.warning)
        taken = read_labels(exclude, image) if exclude else None
        with memory.open(**_profile(image)) as raster:
            raster.set_band_description(1, detector.design.target)
            raster.write_colormap(1, _COLOURS)
            for rows, columns in tqdm(_windows(image), unit="window", delay=2, disable=None, leave=False):
                wide = [
                    range(max(span.start - halo, 0), min(span.stop + halo, length))
                    for span, length in zip((rows, columns), image.shape, strict=True)
                ]
                top, left = rows.start - wide[0].start, columns.start - wide[1].start
                mask = detector.mask(_rgb(image, *wide))[top : top + len(rows), left : left + len(columns)]
                if taken:
                    mask[(mask == 1) & (taken(rows, columns) == 1)] = 0
                raster.write(mask, 1, window=((rows.start, rows.stop), (columns.start, columns.stop)))
                found += int(np.count_nonzero(mask == 1))
                known += int(np.count_nonzero(mask != IGNORE))
        with staged(output) as draft, draft.open("wb") as file:
            shutil.copyfileobj(memory, file)
    share = found / max(known, 1)
    _log.info("%s: %.1f %% %s.", output, 100 * share, detector.design.target)
    return share


def _profile(image: Image) -> dict[str, Any]:
    where = {"gcps": list(image.place.gcps)} if image.place.gcps else {"transform": image.place.transform}
    place = {"crs": image.place.system, **where} if image.georeferenced else {}
    storage = {"driver": "GTiff", "tiled": True, "compress": "deflate", "bigtiff": "IF_SAFER"}
    rows, columns = image.shape
    return (
        {"height": rows, "width": columns, "count": 1, "dtype": "uint8", "nodata": IGNORE} | storage | place
    )


def _windows(image: Image) -> list[tuple[range, range]]:
    rows, columns = (
        [range(start, min(start + WINDOW, length)) for start in range(0, length, WINDOW)]
        for length in image.shape
    )
    return [(down, across) for down in rows for across in columns]


def _rgb(image: Image, rows: range, columns: range) -> Floats:
    if not set(RGB) <= set(image.names):
        raise UsageError(
            f"{image.path} has the bands {', '.join(image.names)}; red, green and blue are needed. For an "
            "infrared image use raster.index and raster.vegetation."
        )
    return image.read(rows, columns)[[image.names.index(band) for band in RGB]]


def _check_output(output: str, inputs: Iterable[str]) -> None:
    if any(same_file(output, path) for path in inputs):
        raise UsageError(f"{output} is one of the inputs. Name another output.")
    check_writable(output)
