"""Running all that has kernels on small generated inputs, for `urbanlas compile`."""

import json
import logging
import tempfile
from contextlib import chdir
from typing import Any

import numpy as np

from urbanlas.cli.compiling import compiling_ahead
from urbanlas.cli.rehearsal import STAGES, rehearse
from urbanlas.formats.las.fields import CLASS_BYTE, RecordLayout
from urbanlas.formats.las.layered import encode_layer
from urbanlas.formats.las.packed import PackedRecords
from urbanlas.formats.las.pointwise import encode_chunk
from urbanlas.io.writers_las import LasWriter
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.plan import make_plan, missing_inputs
from urbanlas.pipeline.recipes import classify_pipeline
from urbanlas.pipeline.registry import own_stages, stage_class
from urbanlas.pipeline.run import run_plan
from urbanlas.simulation.town import make_town


def compile_all() -> None:
    """Fill the cache: with the LAZ kernels, `classify` and its products, and every stage's example."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), compiling_ahead(STAGES):
        _large_files()
        town = make_town(size=80, density=6)
        LasWriter(filename="input.laz").run(town.raw())
        town.write_image("image.tif")
        for name in STAGES:
            rehearse(name)
        options: dict[str, Any] = {
            "trees": True,
            "confidence": True,
            "products": "products",
            "deliver": "usgs-ql2",
        }
        pipelines = [
            classify_pipeline("input.laz", "output.laz", **options),
            ["input.laz", {"type": "filters.noise", "method": "isolated"}],
            ["input.laz", {"type": "filters.ground"}, {"type": "raster.dtm", "interpolation": "cubic"}],
            *(json.loads(json.dumps(stage_class(name).example)) for name in own_stages()),
        ]
        logging.disable(logging.WARNING)  # What the stages think of the town is of no interest.
        try:
            for stages in pipelines:
                plan = make_plan(parse_steps(stages, "compile"))
                if not missing_inputs(plan):
                    run_plan(plan)
        finally:
            logging.disable(logging.NOTSET)


def _large_files() -> None:
    old, new = (RecordLayout(point_format, (1, 1, 1), (0, 0, 0)) for point_format in (1, 6))
    encode_chunk(old, np.zeros((1, old.size), np.uint8))
    packed = PackedRecords.of(new, [np.zeros((1, new.size), np.uint8)])
    packed.decode_into(new.fields["X"], np.empty(1))
    encode_layer(packed[:], CLASS_BYTE)
