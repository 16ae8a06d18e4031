from types import SimpleNamespace

import laspy
import numpy as np
import pytest

from surveys import cut, quarters, save_pipeline
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.town import make_town


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    """A sparse town with its true classes."""
    path = tmp_path_factory.mktemp("labelled") / "whole.las"
    LasWriter(filename=str(path)).run(make_town(size=80, density=1, noise=False).scene)
    return path


@pytest.fixture
def flattening(labelled, tmp_path, cli):
    """Four tiles, and a pipeline that turns Z into height in place.

    It shows any slip at once: a tile buffered from a rewritten neighbour finds the ground at 0.
    """
    stages = [
        {"type": "filters.height"},
        {"type": "filters.ferry", "dimensions": "HeightAboveGround=>Z"},
    ]
    save_pipeline(tmp_path / "whole.json", str(labelled), *stages, "whole.las")
    assert cli("pipeline", "whole.json").status == 0
    return SimpleNamespace(
        tiles=tmp_path / "tiles",
        labels=cut(labelled, tmp_path / "tiles", quarters, ".las"),
        expected=np.array(laspy.read("whole.las").Z),
        command=[
            "pipeline",
            save_pipeline(tmp_path / "p.json", "a.las", *stages, "a.las"),
            "--each",
            tmp_path / "tiles",
        ],
    )
