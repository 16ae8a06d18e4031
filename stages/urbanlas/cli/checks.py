"""The checks of `urbanlas doctor`."""

import platform
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Literal, NamedTuple

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.version import __version__
from urbanlas.pdal.install import VARIABLE, Pdal, find_pdal, has_bindings

_LIBRARIES = {
    **{name: name for name in ("numpy", "numba", "scipy", "lazrs", "laszip", "pydantic", "jsonschema")},
    **{name: name for name in ("rasterio", "pyogrio", "pyproj", "shapely", "matplotlib", "distributed")},
    "scikit-learn": "sklearn",
    "scikit-image": "skimage",
}
_REPORT = """
import sys
import sysconfig
def run(ins, outs):
    global out_metadata
    try:
        import urbanlas
        version = urbanlas.__version__
    except Exception as error:
        version = repr(error)
    out_metadata = {"name": "found", "type": "string", "value": f"{sys.prefix}|{version}"}
    return True
"""


class Diagnosis(NamedTuple):
    """One line of the report."""

    state: Literal["ok", "absent", "FAILED"]
    subject: str
    detail: str
    fix: str = ""


def diagnoses() -> Iterator[Diagnosis]:
    """Check each thing in turn. A check is left out if what it stands on is missing."""
    yield Diagnosis("ok", "urbanlas", f"{__version__} in {Path(__file__).parents[1]}")
    yield Diagnosis("ok", "Python", f"{platform.python_version()} on {platform.platform()}")
    libraries = [_library(package, module) for package, module in _LIBRARIES.items()]
    yield from libraries
    if all(diagnosis.state == "ok" for diagnosis in libraries):
        yield from _plugins()
        yield from _pdal()


def _library(package: str, module: str) -> Diagnosis:
    try:
        loaded = import_module(module)
        version = metadata.version(package)
    except Exception as error:
        return Diagnosis(
            "FAILED", package, str(error), f"{sys.executable} -m pip install --force-reinstall {package}"
        )
    gdal = f", with GDAL {loaded.__gdal_version__}" if package == "rasterio" else ""
    return Diagnosis("ok", package, version + gdal)


def _plugins() -> Iterator[Diagnosis]:
    from urbanlas.pipeline.registry import own_stages, stage_class, stage_names

    for name in stage_names()[len(own_stages()) :]:
        try:
            yield Diagnosis("ok", "plug-in", f"{name} from {stage_class(name).__module__}")
        except UrbanlasError as error:
            yield Diagnosis("FAILED", "plug-in", str(error), "upgrade or uninstall that package.")


def _pdal() -> Iterator[Diagnosis]:
    try:
        pdal = find_pdal()
        if pdal is None:
            yield Diagnosis(
                "absent", "PDAL", "only PDAL's own stages need it", "conda install -c conda-forge pdal"
            )
            return
        version, has_plugin = ".".join(map(str, pdal.version)), pdal.takes("filters.python")
    except UrbanlasError as error:
        yield Diagnosis(
            "FAILED", "PDAL", str(error), f"reinstall it, or set {VARIABLE} to a pdal program that runs."
        )
        return
    yield Diagnosis("ok", "PDAL", f"{version}, {pdal.program or 'through python-pdal'}")
    if has_bindings():
        yield Diagnosis("ok", "python-pdal", "found")
    else:
        yield Diagnosis("absent", "python-pdal", "not needed, since the program is there")
    if not has_plugin:
        folder = Path(sysconfig.get_path("platlib"), "pdal")
        fix = f"pip install pdal-plugins, then set PDAL_DRIVER_PATH to {folder}"
        yield Diagnosis("absent", "filters.python", "only running our stages inside PDAL needs it", fix)
        return
    yield from _inside(pdal)


def _inside(pdal: Pdal) -> Iterator[Diagnosis]:
    try:
        prefix, _, version = str(_probe(pdal, _REPORT)["found"]).partition("|")
    except UrbanlasError as error:
        yield Diagnosis(
            "FAILED", "filters.python", str(error), "reinstall the plugin for this PDAL, Python and NumPy."
        )
        return
    yield Diagnosis("ok", "filters.python", f"uses the Python in {prefix}")
    if version != __version__:
        fix = f"install urbanlas {__version__} in that Python, or activate {sys.prefix} before you run PDAL."
        yield Diagnosis("FAILED", "inside PDAL", f"importing urbanlas gives {version}", fix)
        return
    with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
        raster = [
            {"type": "raster.dsm"},
            {"type": "writers.geotiff", "filename": f"{folder}/dsm.tif", "layer": "dsm"},
        ]
        for subject, stages in (("inside PDAL", [{"type": "filters.noise"}]), ("GDAL work", raster)):
            source = "import urbanlas; run = urbanlas.stage('pipeline', globals())"
            try:
                _probe(pdal, source, add_dimension="Classification=uint8", pdalargs={"pipeline": stages})
                yield Diagnosis("ok", subject, f"{stages[-1]['type']} runs in filters.python")
            except UrbanlasError as error:
                fix = "install PDAL and urbanlas in one environment, as environment.yml does."
                yield Diagnosis("FAILED", subject, str(error), fix)


def _probe(pdal: Pdal, source: str, **options: Any) -> dict[str, Any]:
    points = {"type": "readers.faux", "mode": "ramp", "count": 20, "bounds": "([0, 9], [0, 9], [0, 1])"}
    script = {"type": "filters.python", "module": "probe", "function": "run", "source": source, **options}
    found: dict[str, Any] = pdal.run([points | {"override_srs": "EPSG:32631"}, script])["filters.python"]
    return found
