"""Reading interior and exterior orientation: YAML, JSON, text tables and OpenSfM reconstructions."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UrbanlasError, suggest
from urbanlas.core.scene import Scene
from urbanlas.core.text import read_text
from urbanlas.formats.tables.headings import X_SPELLINGS, Y_SPELLINGS, Z_SPELLINGS
from urbanlas.formats.tables.table import TextTable, read_table
from urbanlas.ortho.camera import Camera, Frame

_MAX_JSON_BYTES = 1 << 30  # A reconstruction holds its tie points too.
_MAX_YAML_BYTES = 1 << 20
_SPELLINGS = {
    "filename": "file name image imagename photo photoid label frame",
    "x": f"x0 {X_SPELLINGS}",
    "y": f"y0 {Y_SPELLINGS}",
    "z": f"z0 altitude alt {Z_SPELLINGS}",
    "omega": "",
    "phi": "",
    "kappa": "",
    "latitude": "lat",
    "longitude": "lon long",
    "roll": "",
    "pitch": "",
    "yaw": "heading",
    "camera": "",
}
_ON_THE_MAP = ("filename", "x", "y", "z", "omega", "phi", "kappa")
_AS_FLOWN = ("filename", "latitude", "longitude", "z", "roll", "pitch", "yaw")
_MODELS = ("pinhole", "perspective", "brown")
_KEYS = ("type", "im_size", "focal_len", "sensor_size", "cx", "cy", "k1", "k2", "k3", "p1", "p2")
_DEGREES = "EPSG:4326"
_SWAP = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])  # Between east-north-up and north-east-down.


class _Pose(NamedTuple):
    name: str
    camera: str
    position: Floats
    rotation: Floats


def read_cameras(path: str) -> dict[str, Camera]:
    """Return the cameras of a YAML file, or of OpenSfM's cameras.json or reconstruction.json, by name."""
    with _explained(path):
        document = _document(path)
        if isinstance(document, list):
            document = {name: camera for part in document for name, camera in part["cameras"].items()}
        if "focal_len" in document:
            document = {"camera": document}
        if not document:
            raise ValueError("it has no camera")
        return {_camera_name(name): _camera(values) for name, values in document.items()}


def read_frames(positions: str, cameras: Mapping[str, Camera], scene: Scene) -> list[Frame]:
    """Return the frames of a table or a reconstruction, placed in the scene."""
    reconstructed = Path(positions).suffix.lower() == ".json"
    poses = _reconstructed(positions, scene) if reconstructed else _tabled(positions, scene)
    frames: dict[str, Frame] = {}
    for pose in poses:
        wanted = _camera_name(pose.camera)
        if len(cameras) > 1 and wanted not in cameras:
            raise UrbanlasError(
                f'{positions}: the camera of {pose.name} is "{pose.camera}", which is none of '
                f'{", ".join(cameras)}. Name it in a column "camera".'
            )
        if not pose.name or pose.name in frames:
            raise UrbanlasError(f'{positions}: the frame name "{pose.name}" is empty or is given twice.')
        camera = cameras.get(wanted) or next(iter(cameras.values()))
        frames[pose.name] = Frame(pose.name, camera, pose.position * scene.units, pose.rotation)
    return [frames[name] for name in sorted(frames)]


def _document(path: str) -> Any:
    if Path(path).suffix.lower() == ".json":
        return json.loads(read_text(path, _MAX_JSON_BYTES))
    import yaml

    try:
        return yaml.load(read_text(path, _MAX_YAML_BYTES), yaml.BaseLoader) or {}  # All values stay text.
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from None


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise UrbanlasError(f"{path}: the value {error} is missing.") from None
    except ValueError as error:
        raise UrbanlasError(f"{path}: {str(error).rstrip('.')}.") from None
    except (TypeError, AttributeError, RecursionError, OverflowError):
        raise UrbanlasError(
            f"{path}: not a camera file. Give each camera a name, and under it im_size and focal_len."
        ) from None


def _camera_name(name: str) -> str:
    return name.strip().lower().removeprefix("v2 ")  # OpenDroneMap drops OpenSfM's prefix in its tables.


def _numbers(
    values: Mapping[str, Any], key: str, count: int = 1, default: float | None = None
) -> list[float]:
    """Return `count` numbers under a key, where one stands for all."""
    given = values[key] if default is None else values.get(key, default)
    items = given if isinstance(given, list) else [given] * count
    try:
        numbers = [float(item) for item in items]
    except (ValueError, TypeError):
        numbers = []
    if len(numbers) != count or not all(abs(number) < 1e9 for number in numbers):
        raise ValueError(f"{key} must be {'a number' if count == 1 else f'{count} numbers'}")
    return numbers


def _camera(values: Mapping[str, Any]) -> Camera:
    model = values.get("type", values.get("projection_type", "brown"))
    if not isinstance(model, str) or model.lower() not in _MODELS:
        raise ValueError(f"the camera's type must be one of {', '.join(_MODELS)}")
    if "projection_type" in values:
        size = _numbers(values, "width") + _numbers(values, "height")
        keys = ("focal_x", "focal_y") if "focal_x" in values else ("focal", "focal")
        focal, sensor, centre = _numbers(values, keys[0]) + _numbers(values, keys[1]), None, ("c_x", "c_y")
    else:
        if unknown := next((key for key in values if key not in _KEYS), None):
            raise ValueError(f'unknown value "{unknown[:40]}".{suggest(unknown, _KEYS)}')
        size, focal, centre = _numbers(values, "im_size", 2), _numbers(values, "focal_len", 2), ("cx", "cy")
        sensor = _numbers(values, "sensor_size", 2) if "sensor_size" in values else None
    if min(size + focal + (sensor or [])) < 1e-9:
        raise ValueError("sizes and focal lengths must be above 0")
    width, height = (side / max(size) for side in size)
    if sensor:
        focal = [focal[0] / sensor[0] * width, focal[1] / sensor[1] * height]
    if not 0.05 < min(focal) <= max(focal) < 50:
        raise ValueError("the focal length must be in the unit of sensor_size, or else in image lengths")
    cx, cy, k1, k2, k3, p1, p2 = (_numbers(values, key, 1, 0.0)[0] for key in (*centre, *_KEYS[6:]))
    if max(abs(cx), abs(cy)) > 1:
        raise ValueError("the principal point is an offset from the centre, as a share of the longer side")
    return Camera(width, height, (focal[0], focal[1]), (cx, cy), (k1, k2, k3), (p1, p2))


def _tabled(path: str, scene: Scene) -> list[_Pose]:
    from scipy.spatial.transform import Rotation

    table = read_table(path, _SPELLINGS, (_ON_THE_MAP, _AS_FLOWN), ("filename", "camera"), headless=True)
    if not len(table):
        raise UrbanlasError(f"{path}: the table has headings but no rows.")
    if table.has(*_ON_THE_MAP):
        beside = Path(path).with_suffix(".prj")
        crs = read_text(beside, _MAX_YAML_BYTES) if beside.is_file() and scene.crs.definition else ""
        positions = _on_the_map(table, crs, scene)
        rotations = Rotation.from_euler("XYZ", table.angles("omega", "phi", "kappa")).as_matrix()
    else:
        positions = np.column_stack([table.numbers("longitude", "latitude"), table.lengths("z")])
        rotations = (
            _SWAP @ Rotation.from_euler("ZYX", table.angles("yaw", "pitch", "roll")).as_matrix() @ _SWAP
        )
        crs = _DEGREES
    if crs:
        positions, turns = _into_scene(positions, crs, scene, path)
        rotations = turns @ rotations
    names = table.words("filename")
    cameras = table.words("camera") if table.has("camera") else [""] * len(table)
    for note in table.notes():
        scene.warn(note)
    return [_Pose(*row) for row in zip(names, cameras, positions, rotations, strict=True)]


def _on_the_map(table: TextTable, crs: str, scene: Scene) -> Floats:
    """Return x, y and z in the units of `crs`, or with none in the scene's."""
    in_degrees, horizontal, vertical = scene.crs.geographic, scene.crs.horizontal, scene.units.z
    if crs:
        import pyproj

        _converter(crs, scene.crs.definition, table.path)  # It explains a faulty CRS.
        given = pyproj.CRS(crs)
        in_degrees, horizontal = given.is_geographic, given.axis_info[0].unit_conversion_factor
        vertical = _height_unit(given)
    places = table.numbers("x", "y") if in_degrees else table.lengths("x", "y", metres=horizontal)
    return np.column_stack([places, table.lengths("z", metres=vertical)])


def _height_unit(crs: Any) -> float:
    return 1.0 if crs.is_geographic else float(crs.axis_info[-1].unit_conversion_factor)


def _reconstructed(path: str, scene: Scene) -> list[_Pose]:
    """Return the shots of OpenDroneMap, whose axes are the map's, moved to the origin `reference_lla`."""
    from scipy.spatial.transform import Rotation

    poses = []
    with _explained(path):
        for part in _document(path):
            place = [_numbers(part["reference_lla"], key)[0] for key in ("longitude", "latitude", "altitude")]
            zone = (32601 if place[1] >= 0 else 32701) + int((place[0] + 180) % 360 // 6)
            origin = np.array([*_converter(_DEGREES, f"EPSG:{zone}", path)(*place[:2]), place[2]])
            shots = part["shots"]
            to_world = [
                Rotation.from_rotvec(_numbers(s, "rotation", 3)).as_matrix().T for s in shots.values()
            ]
            moves = [_numbers(shot, "translation", 3) for shot in shots.values()]
            centres = [origin - rotation @ move for rotation, move in zip(to_world, moves, strict=True)]
            positions, turns = _into_scene(np.reshape(centres, (-1, 3)), f"EPSG:{zone}", scene, path)
            for name, position, turn, rotation in zip(shots, positions, turns, to_world, strict=True):
                poses.append(
                    _Pose(name, shots[name]["camera"].strip(), position, turn @ rotation * [1, -1, -1])
                )
        if not poses:
            raise ValueError("it has no shots")
    return poses


def _converter(source: str, target: str, path: str) -> Any:
    import pyproj

    try:
        systems = pyproj.CRS(source).to_2d(), pyproj.CRS(target).to_2d()
        return pyproj.Transformer.from_crs(*systems, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise UrbanlasError(f"{path}: cannot convert from its CRS to the scene's. Check both.") from None


def _into_scene(positions: Floats, crs: str, scene: Scene, path: str) -> tuple[Floats, Floats]:
    """Return positions in the scene's CRS and units, and the turn from their north to the scene's."""
    import pyproj
    from scipy.spatial.transform import Rotation

    if not scene.crs.definition:
        raise UrbanlasError(f"{path} gives latitude and longitude, but the scene has no CRS to put them in.")
    convert, given = _converter(crs, scene.crs.definition, path), pyproj.CRS(crs)
    x, y = convert(positions[:, 0], positions[:, 1])
    ahead = convert(positions[:, 0], positions[:, 1] + (1e-5 if given.is_geographic else 1))
    if not np.isfinite([x, y, *ahead]).all():
        raise UrbanlasError(f"{path}: a position has no place in the scene's CRS. Are its columns swapped?")
    north = np.arctan2((ahead[1] - y) * scene.units.y, (ahead[0] - x) * scene.units.x)
    turns = Rotation.from_euler("z", north[:, None] - math.pi / 2).as_matrix()
    return np.column_stack([x, y, positions[:, 2] * _height_unit(given) / scene.units.z]), turns
