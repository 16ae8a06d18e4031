"""The pages of `check` and `evaluate`, in a real browser."""

import base64
import io
import sys

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from browsers import chromium, watched_page
from deliveries import CORNER, flown, terrain, within, write_control, write_points, write_terrain

# Windows allows no angle brackets in a name.
MARKUP = "&lt;b&gt; {{7}} 'x'" + '<img src=x onerror="document.title=1"><script>' * (sys.platform != "win32")
RED = (0xC6, 0x28, 0x28, 0xFF)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def opened(browser, cli, tmp_path):
    def run(*arguments, status=0):
        done = cli(*arguments, "--report", "report.html")
        assert done.status == status, done.err
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("img, script")).to_have_count(0)
        return page

    with watched_page(browser) as page:
        yield run


def red_box(page, title):
    """Return the west, south, east and north of what a map shows in red, as shares of its sides."""
    image = page.get_by_role("img", name=title).locator("image")
    expect(image).to_be_visible()
    picture = Image.open(io.BytesIO(base64.b64decode(image.get_attribute("href").partition(",")[2])))
    rows, columns = np.nonzero((np.array(picture.convert("RGBA")) == RED).all(axis=2))
    width, height = picture.size
    return (
        columns.min() / width,
        1 - (rows.max() + 1) / height,
        (columns.max() + 1) / width,
        1 - rows.min() / height,
    )


def test_the_check_page_maps_the_faults_and_names_stay_text(opened, tmp_path):
    points, heights = flown(), terrain()
    points["z"][points["point_source_id"] == 2] += 0.2
    heights[30, 30] += 5
    write_points(tmp_path / f"{MARKUP}.las", points[~within(points, 84, 12, 108, 48)], adjusted=False)
    (tmp_path / f"{MARKUP}.laz").write_text("damaged")
    write_terrain(tmp_path / "dtm.tif", heights)
    control = write_control(tmp_path / "gcp.csv", [0, 0], ["open", "forest"])
    control.write_text(control.read_text().replace("P0", "<script>"))
    page = opened("check", ".", "--spec", "usgs-ql2", "--control", control, status=1)
    expect(page.locator("h1")).to_contain_text("5 failed")
    expect(page.locator("#strips td.n")).to_have_text(["0.200 m", "≤ 0.080 m"])
    expect(page.locator("#strips")).to_contain_text("Interswath")
    for place in ("#readable li", "#gps_time li", "#files td.bad", "svg rect title"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    assert red_box(page, "Voids") == pytest.approx((0.7, 0.1, 0.9, 0.4), abs=0.03)
    assert red_box(page, "Strip differences") == pytest.approx((1 / 3, 0, 2 / 3, 1), abs=0.04)
    expect(page.get_by_role("img", name="Terrain").locator("circle")).to_contain_text("a spike of 5.00 m")
    expect(page.get_by_role("img", name="Control points").locator("circle").first).to_contain_text("<script>")


def test_the_evaluate_page_maps_where_classes_differ_and_names_stay_text(opened, tmp_path):
    points = flown([(0, 120)])
    write_points(tmp_path / f"true {MARKUP}.las", points)
    points["classification"][within(points, 12, 60, 36, 108)] = 6
    write_points(tmp_path / f"{MARKUP}.las", points[::-1])
    page = opened("evaluate", f"{MARKUP}.las", f"true {MARKUP}.las")
    expect(page.locator("h1")).to_have_text(f"{MARKUP}.las")
    expect(page.locator("#reference")).to_have_text(f"true {MARKUP}.las")
    expect(page.locator("#scores")).to_contain_text("type I error 8.00")
    assert red_box(page, "Where the classes differ") == pytest.approx((0.1, 0.5, 0.3, 0.9), abs=0.02)


@pytest.mark.parametrize("kind", ["heights", "mask", "classes"])
def test_the_evaluate_page_maps_rasters(opened, tmp_path, kind):
    values = {"heights": terrain(), "mask": np.zeros((120, 120)), "classes": np.full((120, 120), 2)}[kind]
    write_terrain(tmp_path / "true.tif", values)
    values[12:60, 12:36] += 1 if kind == "mask" else 3
    page = opened("evaluate", write_terrain(tmp_path / "found.tif", values), "true.tif")
    assert red_box(page, "Where the rasters differ") == pytest.approx((0.1, 0.5, 0.3, 0.9))


def test_the_evaluate_page_maps_trees(opened, tmp_path):
    for name, places in {"found": (0, 10, 50), "true": (0, 10, 20, 30)}.items():
        (tmp_path / f"{name}.csv").write_text("x,y\n" + "".join(f"{CORNER[0] + x},7\n" for x in places))
    page = opened("evaluate", "found.csv", "true.csv")
    expect(page.locator("circle")).to_have_text(["matched", "matched", "omitted", "omitted", "extra"])
