import pytest
from playwright.sync_api import expect

from browsers import chromium, watched_page
from examples import example_town
from urbanlas.assess.facts import run_facts, scene_facts
from urbanlas.assess.report import write_report
from urbanlas.assess.views import tile_views
from urbanlas.core.scene import Scene

MARKUP = '<img src=x onerror="document.title=1"></script>&.laz'


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def opened(browser, tmp_path):
    """Open a report of these tiles; the test fails if the page has an error or asks for anything."""

    def open_report(tiles):
        write_report(
            run_facts([{"type": "readers.las", "filename": MARKUP}], tiles, 3), tmp_path / "report.html"
        )
        page.goto((tmp_path / "report.html").as_uri())
        return page

    with watched_page(browser) as page:
        yield open_report


def tile(name, scene, tiles=1):
    stages = [{"type": "filters.trees", "seconds": 1.0, "summary": {"trees": 7}}]
    facts = {"name": name, "state": "done", "seconds": 1.0, "warnings": [], "stages": stages}
    return facts | scene_facts(scene) | {"views": tile_views(scene, tiles)}


def with_trees():
    scene = example_town().scene.copy()
    scene["TreeID"] = scene["ReferenceTree"]
    return scene


def test_the_facts_are_the_towns():
    facts = scene_facts(example_town().scene)
    assert facts["area"] == pytest.approx(80 * 80, rel=0.01)
    assert facts["density"] == pytest.approx(len(example_town().scene) / 6400, rel=0.01)


def test_one_tile_shows_its_layers_and_names_stay_text(opened):
    scene = with_trees()
    page = opened([tile(MARKUP, scene) | {"warnings": [MARKUP]}])
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#warnings li")).to_have_text(MARKUP)
    expect(page.locator("#classes")).to_contain_text(f"{(scene['Classification'] == 6).sum():,}")
    expect(page.locator("#map circle")).to_have_count(len(set(scene["TreeID"])) - 1)
    expect(page.locator("image.terrain")).to_be_hidden()
    page.get_by_label("Shaded terrain").check()
    expect(page.locator("image.terrain")).to_be_visible()
    page.locator("figure img").scroll_into_view_if_needed()
    expect(page.locator("figure img")).to_have_js_property("naturalWidth", 1400)


def test_a_file_with_no_points_has_a_report(opened):
    expect(opened([tile("empty.las", Scene())]).locator(".figures")).to_contain_text("0")


def test_a_thousand_tiles_stay_small_and_lead_to_the_doubtful_ones(opened, tmp_path):
    one = tile("", with_trees(), tiles=1000)
    tiles = []
    for number in range(1000):
        west, south = 80 * (number % 40), 80 * (number // 40)
        views = one["views"] | {"bounds": [west, south, west + 80, south + 80], "trees": []}
        tiles.append(one | {"name": f"t{number:03}.laz", "views": views})
    tiles[700] |= {"density": 0.5}
    tiles[5] = {"name": "t005.laz", "state": "failed", "error": "the file is cut short"}
    page = opened(tiles)
    assert (tmp_path / "report.html").stat().st_size < 15e6
    expect(page.locator("#review a")).to_have_text(["t005.laz", "t700.laz"])
    expect(page.locator("article:visible")).to_contain_text("cut short")
    page.locator('#map [data-tile="123"]').click()
    expect(page.locator("article:visible h3")).to_have_text("t123.laz")
    expect(page.locator("article:visible .pair img")).to_have_count(2)
    page.locator("#find").fill("failed")
    expect(page.locator("#tiles tbody tr:visible")).to_have_count(1)


def test_review_areas_are_listed_in_order_and_lead_to_their_place_on_the_map(opened):
    one = tile("town.laz", example_town().scene)
    west, south = one["views"]["bounds"][:2]
    ring = [[west + x, south + y] for x, y in ((10, 10), (20, 10), (20, 20), (10, 20), (10, 10))]
    area = {"area": 100, "x": west + 15, "y": south + 15, "strips": "", "outline": [ring]}
    first = [area | {"reason": "ground or roof", "weight": 60}, area | {"reason": MARKUP, "weight": 90}]
    one["views"]["review"] = {"areas": 2, "area": 200, "first": first}
    page = opened([one])
    expect(page.locator("#areas a")).to_have_text([MARKUP, "ground or roof"])
    page.get_by_label("Review areas").uncheck()
    expect(page.locator("#area-2")).to_be_hidden()
    page.locator("#areas a").last.click()
    expect(page.locator("#area-2.sought")).to_be_visible()
    centre = page.evaluate("[view.x + view.width / 2, view.y + view.height / 2]")
    assert centre == pytest.approx([15, one["views"]["bounds"][3] - south - 15], abs=0.1)


def test_metadata_from_before_review_areas_still_makes_a_report(tmp_path):
    facts = run_facts([], [tile("town.laz", example_town().scene)], 3)
    del facts["review_areas"]
    write_report(facts, tmp_path / "report.html")
    assert "Areas to review" not in (tmp_path / "report.html").read_text("utf-8")
