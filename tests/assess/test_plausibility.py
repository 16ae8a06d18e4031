import pytest

from urbanlas.assess.facts import run_facts


def tile(percentages, name="a.laz", **facts):
    classes = {str(code): int(1000 * share) for code, share in percentages.items()}
    stages = [{"type": "filters.landcover", "seconds": 1, "summary": {"classes": classes}}]
    facts |= {"points": 100_000, "classes": classes, "stages": stages}
    return {"name": name, "state": "done", "area": 40_000} | facts


@pytest.mark.parametrize(
    ("percentages", "finding"),
    [
        ({6: 90, 2: 10}, "90% of the points are building"),
        ({6: 60, 5: 37, 2: 3}, "60% of the points are building"),
        ({5: 99.9, 2: 0.1}, "Only 0.10% of the points are ground"),
        ({7: 10, 18: 20, 2: 70}, "30% of the points are noise"),
        ({7: 100}, "100% of the points are noise"),
        ({1: 80, 2: 20}, "80% of the points are unclassified"),
    ],
)
def test_an_implausible_result_gets_one_warning(percentages, finding):
    (warning,) = run_facts([], [tile(percentages)], 1)["warnings"]
    assert "implausible" in warning and finding in warning


@pytest.mark.parametrize(
    "percentages",
    [{6: 70, 2: 15, 5: 10, 1: 5}, {5: 99, 2: 1}, {2: 100}, {9: 99.9, 2: 0.1}],
    ids=["old town", "closed forest", "desert", "lake"],
)
def test_an_extreme_but_real_landscape_gets_none(percentages):
    assert run_facts([], [tile(percentages)], 1)["warnings"] == []


def test_a_pipeline_that_finds_only_the_ground_is_not_judged():
    assert run_facts([], [tile({1: 80, 2: 20}) | {"stages": []}], 1)["warnings"] == []


def test_a_survey_names_its_implausible_tiles_in_one_warning():
    tiles = [tile({6: 90 + n / 10, 2: 10 - n / 10}, f"cliff{n}") for n in range(30)]
    tiles += [tile({2: 60, 6: 40})] * 70 + [tile({6: 100}, "corner", area=900)]
    (warning,) = run_facts([], tiles, 1)["warnings"]
    assert "cliff0, cliff1, cliff2 and 27 more" in warning


def test_a_cliff_that_became_building_is_not_suspected_of_the_opposite():
    (entry,) = run_facts([], [tile({6: 80, 2: 9, 5: 11}, steep_ground=0.3)], 1)["review"]
    said = " ".join(entry["reasons"])
    assert "taken for buildings" in said and "taken for ground" not in said
