import numpy as np
import pytest

from urbanlas.core.classes import BUILDING, GROUND, HIGH_NOISE, HIGH_VEGETATION, LOW_NOISE, WATER, WIRE
from urbanlas.simulation import ways
from urbanlas.simulation.buildings import MASONRY
from urbanlas.simulation.camera import from_above, in_shadow
from urbanlas.simulation.faults import NOISES
from urbanlas.simulation.rays import Strip
from urbanlas.simulation.returns import trace
from urbanlas.simulation.scanner import Sensor, scan
from urbanlas.simulation.solids import Matter, World

EXACT = Sensor(range_noise=0, footprint=0, scan_angle=30)


def garden():
    world = World(60)
    world.site(-12, 0).pad(12, 8).box(MASONRY, 12, 8, 6)
    world.site(12, 0).ball(Matter(HIGH_VEGETATION, depth=2, stops=0.1), 8, 25, 3)
    return world


def slanting(world, pitch):
    """Return the returns of a line of pulses that slant eastwards along y = 0."""
    along = np.arange(-25, 25, 0.01)
    return trace(world.terrain, world.pack(), Strip.parallel(0, pitch), (along, 0 * along), 0, 1, 0)


def test_open_ground_gets_the_density_asked_for():
    assert len(scan(World(60), 5).scene) == pytest.approx(5 * 60**2, rel=0.02)


def test_a_roof_stays_level_on_a_slope():
    world = World(60)
    world.terrain.heights += 0.5 * world.terrain.x
    world.site(10, 0).pad(12, 8).box(MASONRY, 12, 8, 6, -10)
    scene, classes, _ = scan(world, 5, sensor=EXACT)
    x, y, z = scene.xyz()
    within = (np.abs(x - 10) < 5.9) & (np.abs(y) < 3.9)
    assert set(classes[within]) == {BUILDING}
    assert z[within] == pytest.approx(5 + 6)


@pytest.mark.parametrize(
    ("shape", "top"),
    [
        ("ball", lambda r: 6 + 4 * np.sqrt(1 - (r / 5) ** 2)),
        ("cone", lambda r: 10 - 8 * r / 5),
        ("cylinder", lambda r: 10 + 0 * r),
    ],
)
def test_round_bodies_have_their_shapes(shape, top):
    world, x = World(60), np.linspace(-4.9, 4.9, 20)
    getattr(world.site(heading=1), shape)(MASONRY, 5, 10, 2)
    assert from_above(world, x, 0 * x).z == pytest.approx(top(np.abs(x)), abs=1e-4)


def test_a_cliff_hides_its_foot_from_one_side_and_shows_its_face_to_the_other():
    world = World(60)
    world.terrain.heights += 20 * (world.terrain.x <= 0)
    away, towards = slanting(world, 0.5), slanting(world, -0.5)
    assert away.x[away.z < 19].min() == pytest.approx(20 * 0.5, abs=0.02)
    assert np.histogram(towards.z, np.arange(1, 20))[0].min() > 40


def test_slanting_pulses_reach_the_sea_under_an_undercut_cliff():
    world = World(60)
    world.terrain.heights += 20 * (world.terrain.x <= 0) - 1
    world.terrain.flood(0)
    world.terrain.undercut(world.terrain.x < 10, depth=4, lip=1)
    found = slanting(world, -0.5)
    assert found.x[found.code == WATER].min() == pytest.approx(-3.5, abs=0.1)


def test_a_house_casts_a_shadow_as_long_as_it_is_tall_under_a_sun_at_45_degrees():
    world, x = garden(), np.arange(-29.95, 0, 0.1)
    shadow = in_shadow(world, from_above(world, x, 0 * x), azimuth=270, elevation=45)
    assert np.array_equal(shadow, (x > -6) & (x < 0))


def test_a_wire_sags_as_far_as_it_is_told():
    world = World(60)
    ways.wire(Matter(WIRE), world.site(-25, 0).fixed(20), world.site(25, 0).fixed(20), sag=3)
    assert from_above(world, np.array([-24.99, 0.01]), np.zeros(2)).z == pytest.approx([20, 17], abs=0.05)


@pytest.mark.parametrize("noise", [(), tuple(NOISES)])
def test_the_returns_of_a_pulse_count_downwards_from_one_to_their_number(noise):
    scene = scan(garden(), 5, noise=noise, whole_pulses=True).scene
    number, total = scene["ReturnNumber"], scene["NumberOfReturns"]
    goes_on = np.flatnonzero(number < total)
    assert number.min() == 1 and (number <= total).all() and total.max() >= 4
    assert np.array_equal(number[goes_on + 1], number[goes_on] + 1)
    assert np.array_equal(total[goes_on + 1], total[goes_on])
    assert (scene["Z"][goes_on] > scene["Z"][goes_on + 1]).all()


def test_a_sensor_records_only_the_returns_that_it_has_room_for():
    every, two, last, plain = (
        scan(garden(), 5, sensor=Sensor(**options))
        for options in ({}, {"records": "first and last"}, {"records": "last"}, {"numbered": False})
    )
    assert [survey.scene["NumberOfReturns"].max() for survey in (every, two, last, plain)] == [5, 2, 1, 1]
    assert len(plain.scene) == len(every.scene)
    assert len({(survey.classes == GROUND).sum() for survey in (every, two, last)}) == 1


@pytest.mark.parametrize("kind", NOISES)
def test_noise_is_labelled_by_its_side_of_the_ground(kind):
    scene, classes, _ = scan(World(60), 5, sensor=EXACT, noise=[kind])
    assert (classes != GROUND).any()
    assert np.array_equal(
        classes, np.select([scene["Z"] < -0.01, scene["Z"] > 0.01], [LOW_NOISE, HIGH_NOISE], GROUND)
    )


def test_strips_lie_apart_by_their_offset():
    scene = scan(World(60), 2, strip_offset=0.3).scene
    first, second = (scene["Z"][scene["PointSourceId"] == strip].mean() for strip in (1, 2))
    assert second - first == pytest.approx(0.3, abs=0.005)


def test_image_matching_gives_single_returns_and_no_ground_under_a_crown():
    laser, matched = (scan(garden(), 5, matching=matching) for matching in (False, True))
    under = [np.hypot(survey.scene["X"] - 12, survey.scene["Y"]) < 6 for survey in (laser, matched)]
    assert GROUND in laser.classes[under[0]]
    assert set(matched.classes[under[1]]) == {HIGH_VEGETATION}
    assert set(matched.scene["NumberOfReturns"]) == {1}
