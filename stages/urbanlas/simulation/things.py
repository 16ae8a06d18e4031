"""Unclassified things of random shape: vehicles, boats, fences, panels and street furniture."""

import math

from urbanlas.core.classes import UNCLASSIFIED
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.plants import foliage, hedge
from urbanlas.simulation.solids import Cuts, Matter, Site

METAL = Matter(UNCLASSIFIED)
MESH = Matter(UNCLASSIFIED, stops=0.4, seen=0.6)


def _paint(make: Maker) -> Matter:
    return Matter(UNCLASSIFIED, roughness=make.between(0, 0.03), brightness=make.between(0.05, 0.9))


def vehicle(make: Maker, site: Site, lorries: float = 0.02) -> None:
    """Add a car, a van, or a lorry or bus."""
    paint = _paint(make)._replace(seen=make.between(0.6, 1.6))
    if make.chance(lorries):
        length, top = make.between(6, 14), make.between(2.9, 4)
        site.box(paint, length, 2.5, top, 0.5)
        if make.chance(0.6):
            site.at(length / 2 + 1.4, 0).box(paint, 2.2, 2.4, top - make.between(0, 0.9), 0.4)
    elif make.chance(0.1):
        length, top = make.between(4.8, 6.5), make.between(1.9, 2.7)
        site.box(paint, length, 2, top, 0.3, ((1, 0, 1, length / 2 + 1),))
    else:
        length, top = make.between(3.7, 5), make.between(1.4, 1.8)
        site.box(paint, length, 1.8, 0.6 * top, 0.25)
        cuts = (0.6, 0, 1, top + 0.25), (-1, 0, 1, top + 1.3), (0, 2.5, 1, top + 1.5), (0, -2.5, 1, top + 1.5)
        site.box(paint, length, 1.8, top, 0.5, cuts)


def park(make: Maker, site: Site, lorries: float = 0.02) -> None:
    """Add a vehicle on the ground, if that is level enough."""
    if site.in_view(-15):
        vehicle(make, site.grounded(0.25, draped=True), lorries)


def wagon(make: Maker, site: Site, length: float, style: int) -> None:
    """Add a coach or a van (style 0), a tank wagon (1), an open wagon (2) or a container wagon (3)."""
    paint, top = _paint(make), make.between(3.7, 4.3)
    site.box(paint, length, 2.8, 1.2, 0.4)
    if style == 2:
        site.box(paint._replace(roughness=0.1), length - 0.5, 2.8, make.between(1.3, 3.3), 1)
        for side in (-1, 1):
            site.at(0, 1.4 * side).box(paint, length - 0.5, 0.15, 3.3, 1)
    elif style == 3:
        site.box(paint, make.pick([6.1, 12.2, length - 1]), 2.44, 3.8, 1)
    else:
        bevels = ((0.3, 0.15), (0.9, 0.9)) if style == 0 else ((0.4, 0.1), (1, 0.6), (2.4, 2.3))
        cuts = tuple((0, side * slope, 1, top + more) for side in (-1, 1) for slope, more in bevels)
        site.box(paint, length - 0.3, 2.95, top, 1, cuts)


def containers(make: Maker, site: Site, length: float, width: float) -> None:
    """Add stacks of containers."""
    long, high, full = make.pick([6.1, 12.2]), make.whole(1, 4), make.between(0.4, 0.95)
    for u in spaced(length, long + make.between(0.4, 4)):
        for row, v in enumerate(spaced(width, 2.7)):
            if row % 7 < 5 and make.chance(full):
                site.at(u, v).grounded(0.15).box(_paint(make), long, 2.44, 2.6 * make.whole(1, high), -0.5)


def boat(make: Maker, site: Site, length: float) -> None:
    """Add a dinghy, a yacht, or over 25 m a barge, at a site on the water."""
    paint, beam = _paint(make), min(0.9 + length * 0.24, 3 + length * 0.09)
    deck, taper = 0.3 + length**0.5 * make.between(0.08, 0.28), make.between(0.3, 0.5) if length < 25 else 0.9
    bow: Cuts = tuple((taper, side, 0, taper * length / 2) for side in (-1, 1))
    site.box(paint, length, beam, deck, -0.2, bow)
    if length > 25:
        site.box(paint, length * 0.65, beam * 0.8, deck + make.between(0.1, 1.8))
        site.at(-0.41 * length, 0).box(paint, length * 0.1, beam * 0.7, deck + make.between(2, 5))
    elif length > 5:
        site.at(-0.08 * length, 0).box(
            paint, length * 0.4, beam * 0.65, deck + length * make.between(0.05, 0.2)
        )
        if make.chance(0.4):
            site.box(MESH, 0.15, 0.15, 1.25 * length)
    site.box(Matter(UNCLASSIFIED, make.between(1, 5), 0.5), length * 0.9, beam, deck + 1, deck, bow)


def solar_panels(make: Maker, site: Site, length: float, width: float) -> None:
    """Add rows of tilted panels."""
    wide, tilt, low = make.between(1.6, 7), make.between(0.05, 0.6), make.between(0.5, 1.3)
    tilt, table, gap = (
        min(tilt, (3.5 - low) / wide),
        make.between(6, 25),
        make.pick([0, 0.3, make.between(0.5, 2)]),
    )
    glass = Matter(UNCLASSIFIED, seen=min(make.between(0.75, 2), 1), brightness=make.between(0.05, 0.3))
    for v in spaced(width, wide * make.between(1.25, 2.5)):
        for u in (tables := spaced(length, table)):
            panel = site.at(u, v).grounded(0.5, draped=True).at(0, 0, 0, low + tilt * wide / 2)
            panel.tilted(0, tilt).box(glass, length / len(tables) - gap, wide, 0, -0.06)


def border(make: Maker, site: Site, length: float) -> None:
    """Add a hedge, a fence or a garden wall."""
    if not site.in_view(length / 2 - 15):
        return
    if make.chance(0.45):
        hedge(make, site, length, make.between(0.7, 2.4), make.between(0.9, 3.4))
        return
    matter, width, top = make.pick([METAL, MESH]), make.between(0.05, 0.35), make.between(0.8, 2.2)
    for u in (parts := spaced(length, 5)):
        site.at(u, 0).grounded(0.8, draped=True).box(matter, length / len(parts), width, top, -0.3)


def clutter(make: Maker, site: Site) -> None:
    """Add a bin, a table, a heap of things, or a patch of weeds."""
    site = site.grounded(0.5, draped=True)
    if make.chance(0.5):
        site.ball(foliage(make, make.between(0.1, 0.6)), make.between(1, 4), make.between(0.3, 1.2), -0.5)
    else:
        matter = METAL if make.chance(0.7) else Matter(UNCLASSIFIED, 0.5, 0.7)
        site.box(matter, make.between(0.4, 2.2), make.between(0.4, 1.5), make.between(0.5, 1.3))


def pole(make: Maker, site: Site, top: float) -> None:
    """Add a lamp post or a mast."""
    site.box(METAL._replace(stops=0.5), 0.12 + top / 80, 0.12 + top / 80, top)
    site.rod(METAL._replace(stops=0.4), make.between(0.5, 2.5), top - 0.3, top, 0.25)


def crane(make: Maker, site: Site) -> None:
    """Add a tower crane."""
    top, steel = make.between(20, 60), Matter(UNCLASSIFIED, make.between(0.8, 3), 0.3)
    site = site.grounded(0.5)
    site.box(steel, 2, 2, top + 6)
    site.at(15, 0).box(steel, 60, 1.4, top + 1.6, top)
    site.at(12, 0, math.pi).at(24, 0).box(METAL, 4, 1.8, top + 1, top - 2)
