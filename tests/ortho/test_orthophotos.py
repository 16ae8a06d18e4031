import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imagery_files import level_points, write_raster
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.io.readers_image import ImageReader
from urbanlas.ortho.camera_files import read_cameras, read_frames
from urbanlas.ortho.control_points import read_control
from urbanlas.ortho.raster_georeference import Georeference
from urbanlas.ortho.raster_orthorectify import Orthorectify
from urbanlas.simulation.town import SOUTH, WEST

CELL, SIZE = 0.25, 40
HOUSE = np.array([[15, 15, -1], [25, 25, 8]])
CAMERA = (
    "c:\n  im_size: [800, 600]\n  focal_len: 8\n  sensor_size: [8, 6]\n  cx: 0.01\n  k1: -0.2\n  p1: 0.004\n"
)
POSES = {"west": (-15, 18, 70, 2, -25, 30), "east": (55, 22, 70, -3, 25, -100)}
TABLE = "filename,x,y,z,omega,phi,kappa\nA 1,500010.5,5700020.25,300,1.5,-2,90\n"


def photograph(x, y, z, omega, phi, kappa):
    """Cast each pixel's ray at a house on level ground. The colour of a place is its x, y and z."""
    column, row = np.meshgrid(np.arange(800), np.arange(600))
    seen = u, v = (column - 399.5 - 8) / 800, (row - 299.5) / 800
    for _ in range(12):  # undo the distortion
        r2 = u * u + v * v
        u, v = (
            (seen[0] - 0.008 * u * v) / (1 - 0.2 * r2),
            (seen[1] - 0.004 * (r2 + 2 * v * v)) / (1 - 0.2 * r2),
        )
    (co, cp, ck), (so, sp, sk) = (
        np.cos(np.radians([omega, phi, kappa])),
        np.sin(np.radians([omega, phi, kappa])),
    )
    rotation = np.array([[1, 0, 0], [0, co, -so], [0, so, co]]) @ [[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]]
    rays = np.dstack([u, -v, -np.ones_like(u)]) @ (rotation @ [[ck, -sk, 0], [sk, ck, 0], [0, 0, 1]]).T
    crossings = [(corner - (x, y, z)) / rays for corner in HOUSE]
    enters, leaves = np.minimum(*crossings).max(axis=2), np.maximum(*crossings).min(axis=2)
    distance = np.minimum(np.where(enters < leaves, enters, np.inf), -z / rays[..., 2])
    return np.moveaxis((x, y, z) + rays * distance[..., None], 2, 0).astype(np.float32)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    rows = ["filename x y z omega phi kappa"]
    for name, (x, y, *rest) in POSES.items():
        write_raster(folder / f"{name}.tif", photograph(x, y, *rest), cell=None)
        rows.append(" ".join(map(str, (name, x + WEST, y + SOUTH, *rest))))
    (folder / "positions.txt").write_text("\n".join(rows))
    (folder / "camera.yaml").write_text(CAMERA)
    return folder


def rectified(flight, **options):
    """Return how far each cell's colour is from its own place, with the cells' x and y."""
    scene = level_points()
    grid = Grid.covering(Bounds(WEST, SOUTH, WEST + SIZE, SOUTH + SIZE), CELL)
    x, y = np.meshgrid(grid.centres()[0] - WEST, grid.centres()[1] - SOUTH)
    scene.layers["dsm"] = Layer(8.0 * (np.maximum(abs(x - 20), abs(y - 20)) < 5), grid, "height")
    files = {"camera": str(flight / "camera.yaml"), "positions": str(flight / "positions.txt")}
    Orthorectify(**files | options, bands="east,north,up").run(scene)
    return np.hypot(scene.layers["east"].values - x, scene.layers["north"].values - y), x, y


def test_a_rendered_frame_comes_back_within_half_a_cell_and_hidden_cells_are_unknown(flight):
    errors, x, y = rectified(flight, frames=str(flight / "west.tif"))
    # The eaves at x = 25 and 8 m hide the ground as far as 25 + 40 * 8 / 62 = 30.2.
    assert np.isnan(errors[(x > 25.3) & (x < 29.7) & (abs(y - 20) < 4.5)]).all()
    assert not np.isnan(
        errors[(x < 14.5) | (x > 30.7) | (abs(y - 20) > 6.5) | (np.maximum(abs(x - 20), abs(y - 20)) < 5)]
    ).any()
    assert np.nanquantile(errors, 0.99) < CELL / 2
    assert (
        np.nanmax(errors[(x < 14.5) | (x > 30.7) | (np.maximum(abs(x - 20), abs(y - 20)) < 4.7)]) < CELL / 10
    )


def test_without_occlusion_the_roof_appears_twice(flight):
    errors, x, y = rectified(flight, frames=str(flight / "west.tif"), occlusion=False)
    assert (errors[(x > 25.3) & (x < 29.7) & (abs(y - 20) < 4)] > 4).all()


def test_a_second_frame_fills_what_the_first_cannot_see(flight):
    errors, _, _ = rectified(flight)
    assert np.mean(errors < CELL / 2) > 0.98


def test_frames_that_see_nothing_or_are_missing_are_errors(flight, tmp_path):
    (tmp_path / "far.csv").write_text("west,0,0,70,0,0,0\n")
    with pytest.raises(UrbanlasError, match="sees the area"):
        rectified(flight, positions=str(tmp_path / "far.csv"), frames=str(flight))
    with pytest.raises(UrbanlasError, match='Set "frames"'):
        rectified(flight, positions=str(tmp_path / "far.csv"))


@pytest.mark.parametrize(
    ("name", "files", "cell"),
    [
        ("za_ngi", ("dem.tif", "ngi_int_param.yaml", "ngi_xyz_opk.csv"), 24),
        ("tw_drone", ("dsm.tif", "reconstruction.json", "odm_xyz_opk.csv"), 0.8),
    ],
)
def test_real_frames_agree_where_they_overlap(data, name, files, cell):
    elevation, camera, positions = (str(data / "frames" / name / file) for file in files)
    scene, _ = ImageReader(filename=elevation, bands="dsm").read()
    greens = []
    for frame in (data / "frames" / name).glob("[0-9]*.tif"):
        Orthorectify(camera=camera, positions=positions, frames=str(frame), cell=cell).run(scene)
        greens.append(scene.layers["green"].values)
    overlaps = [np.stack(pair)[:, np.isfinite(sum(pair))] for pair in itertools.combinations(greens, 2)]
    correlations = [np.corrcoef(overlap)[0, 1] for overlap in overlaps if overlap.shape[1] > 1000]
    assert len(correlations) >= 5
    assert min(correlations) >= 0.7


@pytest.mark.parametrize(("other", "tolerance"), [("reconstruction.json", 1e-4), ("odm_lla_rpy.csv", 0.02)])
def test_the_drones_three_position_files_agree(data, other, tolerance):
    folder = data / "frames" / "tw_drone"
    scene, _ = ImageReader(filename=str(folder / "dsm.tif"), bands="dsm").read()
    cameras = read_cameras(str(folder / "reconstruction.json"))
    tabled, others = (read_frames(str(folder / name), cameras, scene) for name in ("odm_xyz_opk.csv", other))
    for one, another in zip(tabled, others, strict=True):
        np.testing.assert_allclose(one.position, another.position, rtol=0, atol=0.06)
        np.testing.assert_allclose(one.rotation, another.rotation, atol=tolerance)


def frames_of(folder, text, encoding="utf-8", name="table.csv"):
    (folder / "camera.yaml").write_text(CAMERA)
    (folder / name).write_bytes(text.encode(encoding))
    return read_frames(str(folder / name), read_cameras(str(folder / "camera.yaml")), level_points(1))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        ("Flight 7\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;\n", "utf-8-sig"),
        ("'A 1'  500010.5 5700020.25 300 1.5 -2 90", "utf-8"),
        (
            "#Kappa (gon)\tPhi\tOmega\tLabel\tEasting\tNorthing\tHeight [m]\n"
            "100\t-2\t1.5\tA 1\t500010.5\t5700020.25\t300",
            "utf-8",
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (plain,), (frame,) = frames_of(tmp_path, TABLE), frames_of(tmp_path, text, encoding)
    assert (frame.name, frame.position.tolist()) == ("A 1", [500010.5, 5700020.25, 300])
    np.testing.assert_allclose(frame.rotation, plain.rotation, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("300", "high"), 'line 2: z is "high"'),
        (TABLE.replace("300", '"1,300"'), 'z is "1,300"'),
        (TABLE.replace("1.5", "1,5"), "8 columns where 7"),
        (TABLE.replace("kappa", "k"), "no heading gives kappa"),
        (TABLE + TABLE.partition("\n")[2], "given twice"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(UrbanlasError, match=cause):
        frames_of(tmp_path, text)


SHOT = {"rotation": [3, 0, 0], "translation": [0, 0, 90], "camera": "c"}
LENS = {"projection_type": "brown", "width": 80, "height": 60, "focal": 1}
ORIGIN = {"latitude": 51.4, "longitude": 3, "altitude": 0}
SAMPLES = {
    "table.csv": TABLE,
    "flown.csv": "filename lat lon alt roll pitch yaw\na 51.4 3.0 100 0 0 0\n",
    "lens.yaml": CAMERA,
    "shots.json": json.dumps([{"cameras": {"c": LENS}, "shots": {"a": SHOT}, "reference_lla": ORIGIN}]),
    "control.csv": "column,row,x,y,role\n0,0,5,5,control\n9,0,8,5,control\n4,4,6,4,check\n",
}
JUNK = st.sampled_from(
    ["", "0", "-", "1e999", "1e-320", "nan", "null", "[]", "{}", '"', ",", "\n", "\0", "*a", "٣", "9" * 400]
)


@pytest.mark.parametrize("name", SAMPLES)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), JUNK | st.text(max_size=3)), max_size=3))
def test_a_mangled_file_is_read_or_refused_but_never_crashes(flight, name, edits):
    text = SAMPLES[name]
    for place, length, junk in edits:
        start = int(place * len(text))
        text = text[:start] + junk + text[start + length :]
    path = flight / name
    path.write_bytes(text.encode())
    try:
        if name == "control.csv":
            json.dumps(read_control(str(path), level_points(1)).report(), allow_nan=False)
        elif name == "lens.yaml":
            assert all(np.isfinite(camera.field) for camera in read_cameras(str(path)).values())
        else:
            cameras = read_cameras(str(path if name == "shots.json" else flight / "camera.yaml"))
            assert all(
                np.isfinite(frame.rotation).all()
                for frame in read_frames(str(path), cameras, level_points(1))
            )
    except UrbanlasError as error:
        assert edits
        assert name in str(error)


def test_control_points_move_the_image_and_check_points_give_the_error(tmp_path):
    scene = level_points()
    grid = Grid.covering(Bounds(WEST, SOUTH, WEST + 20, SOUTH + 20), 0.5)
    factor, origin = 1.01 * np.exp(0.02j), complex(WEST, SOUTH)
    x, y = grid.centres()
    scene.layers["red"] = Layer((factor * (x + 1j * y[:, None] - origin) + 0.7).real, grid)  # its true x
    rows = ["image_x,image_y,x,y,role"]
    for shown, error, role in (
        (2 + 3j, 0, "control"),
        (18 + 1j, 0, "Control"),
        (9 + 17j, 0, "control"),
        (5j, 0.3, "check"),
        (9, 0.4j, "check"),
    ):
        true = factor * shown + 0.7 + error + origin
        rows.append(f"{(shown + origin).real},{(shown + origin).imag},{true.real},{true.imag},{role}")
    (tmp_path / "control.csv").write_text("\n".join(rows))
    summary = Georeference(control=str(tmp_path / "control.csv")).run(scene)
    assert summary["control_rmse"] == pytest.approx(0, abs=1e-6)
    assert summary["check_rmse"] == pytest.approx(0.125**0.5)
    assert (summary["scale"], summary["rotation"]) == pytest.approx((1.01, np.degrees(0.02)))
    assert np.abs(scene.layers["red"].values - (x - WEST))[4:-4, 4:-4].max() < 1e-4


def test_a_plain_image_is_placed_by_columns_and_rows(tmp_path):
    pixels = np.full((3, 40, 40), 50, np.uint8)
    pixels[:, :20] = 200  # The image's top is to the east.
    rows = [
        f"{column},{row},{WEST + 20 - row / 2},{SOUTH + 20 - column / 2}"
        for column, row in ((0, 0), (40, 0), (0, 40))
    ]
    (tmp_path / "control.csv").write_text("\n".join(["column,row,x,y", *rows]))
    scene = level_points()
    image = write_raster(tmp_path / "scan.png", pixels, cell=None)
    Georeference(control=str(tmp_path / "control.csv"), filename=image).run(scene)
    np.testing.assert_allclose(
        scene.layers["red"].values * 255, np.tile(np.repeat([50, 200], 20), (40, 1)), atol=0.1
    )


def test_control_points_in_windows_1252_keep_their_names_and_a_heading_in_feet_is_converted(tmp_path):
    path, scene = tmp_path / "control.csv", level_points(1)
    text = "name,image_x,image_y,x (ft),y (ft),code\nPão de Açúcar,0,0,100,0,7\nMax,9,0,200,50,7\n"
    path.write_text(text, "cp1252")
    points = read_control(str(path), scene)
    assert points.names == ["Pão de Açúcar", "Max"]
    np.testing.assert_allclose(points.true, [30.48, 60.96 + 15.24j])
    assert scene.warnings == [f'{path}: columns that are not used: "code".']


def test_a_camera_height_in_feet_is_converted(tmp_path):
    (frame,) = frames_of(tmp_path, TABLE.replace(",z,", ",z [ft],"))
    assert frame.position[2] == pytest.approx(91.44)


def test_disabled_points_of_a_qgis_file_are_check_points_and_a_row_of_totals_is_named(tmp_path):
    path = tmp_path / "scan.points"
    head = '#CRS: PROJCRS["a",ID["EPSG",32631]]\nmapX,mapY,sourceX,sourceY,enable,dX,dY,residual\n'
    path.write_text(head + "100,200,0,0,1,0,0,0\n120,180,10,-10,1,0,0,0\n103,184,0,-10,0,0,0,0\n")
    report = read_control(str(path), level_points(1)).report()
    assert (report["scale"], report["check_rmse"]) == pytest.approx((2, 5))
    path.write_text(path.read_text() + "323,564,10,-20,,,,\n")
    scene = level_points(1)
    assert read_control(str(path), scene).report() == report
    assert any("sum of the rows above: line 6" in message for message in scene.warnings)
