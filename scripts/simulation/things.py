"""Buildings, plants and street furniture of random shape."""

import numpy as np
from numpy.random import Generator

from simulation.solids import Matter, Site
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION, UNCLASSIFIED

MASONRY, METAL = Matter(BUILDING), Matter(UNCLASSIFIED)
RAILING = Matter(BUILDING, stops=0.3, seen=0.6)
RIM = Matter(BUILDING, stops=0.0)
"""Where a pulse catches the edge of a roof and goes on."""
GLASS = Matter(BUILDING, stops=0.4, seen=0.7)


class Maker:
    """Makes the things of one town, which share a season and a kind of foliage."""

    def __init__(self, random: Generator) -> None:
        self.random, self.between = random, random.uniform
        self._bare = random.choice([0.0, 0.0, 0.3, 0.85])
        self._opaque = random.uniform(0.2, 0.9)
        self._rim, self._cluttered = random.uniform(0, 0.6), random.uniform(0.2, 1.2)

    def chance(self, share: float) -> bool:
        """Return True that share of the time."""
        return self.random.random() < share

    def somewhere(self, site: Site, length: float, width: float, turned: bool = False) -> Site:
        """Return a site within a rectangle."""
        u, v = self.between(-0.5, 0.5, 2) * [length, width]
        return site.at(u, v, self.between(0, 7) if turned else 0)

    def _walls(self, site: Site, length: float, width: float, top: float) -> None:
        """Add a block with sills, gutters and awnings, and now and then a climber or a bush against it."""
        site.box(MASONRY, length, width, top)
        if self.chance(self._cluttered):
            relief = Matter(BUILDING, self.between(1, 6), self.between(0.1, 0.7))
            wider = self.between(0.3, 1.3)
            site.box(relief, length + wider, width + wider, top - 0.3)
        for side in (-1, 1):
            wall = self.somewhere(site.at(0, side * (width / 2 + 0.8)), length, 0)
            if self.chance(0.2):
                self.shrub(wall)
            elif self.chance(0.15):
                level = self.between(2.3, max(top - 1, 2.4))
                wall.box(MASONRY if self.chance(0.6) else GLASS, self.between(2, 5), 2.5, level, level - 0.6)
            elif self.chance(0.25 if top < 8 else 0.1):
                self.tree(wall.at(0, side * self.between(0, 3)), self.between(4, 16))

    def pitched(self, site: Site, length: float, width: float, eaves: float) -> None:
        """Add a building with a gabled, hipped or mansard roof, dormers and chimneys."""
        slope = min(self.between(0.2, 1.5), 16 / width)
        ridge, overhang = eaves + slope * width / 2, self.between(0, 1.4)
        cuts = (0, slope, 1, ridge), (0, -slope, 1, ridge)
        if self.chance(0.45):
            cuts += tuple((side * slope, 0, 1, eaves + slope * length / 2) for side in (1, -1))
        top = eaves + (ridge - eaves) * (self.between(0.4, 0.8) if self.chance(0.15) else 1)
        self._walls(site, length, width, eaves)
        tiles = Matter(BUILDING, roughness=self.between(0, 0.04), seen=0.4 if self.chance(0.04) else 1)
        for matter, wider in ((tiles, overhang), (RIM, overhang + self._rim)):
            site.box(matter, length + wider, width + wider, top, eaves - slope * wider / 2, cuts)
        for _ in range(self.random.poisson(length / 10)):
            self.somewhere(site, length - 1, width / 2).box(
                MASONRY, 0.6, self.between(0.5, 1.4), top + 0.8, eaves
            )
        for _ in range(self.random.poisson(length / 8) if slope > 0.6 else 0):
            dormer = self.somewhere(site, length - 3, 0).at(0, self.random.choice([-1, 1]) * width / 4)
            dormer.box(MASONRY, self.between(1.2, 3), width / 3, eaves + 0.65 * (top - eaves), eaves)

    def flat(self, site: Site, length: float, width: float, top: float) -> None:
        """Add a flat-roofed building with a parapet, machinery, panels and balconies."""
        self._walls(site, length, width, top - 0.1)
        site.box(Matter(BUILDING, roughness=self.between(0, 0.025)), length, width, top, top - 1)
        site.box(RIM, length + self._rim, width + self._rim, top - 0.05, top - 0.3)
        parapet, balconies = self.between(-0.6, 1.2), top > 8 and self.chance(0.6)
        for turn, along, across in zip(range(4), (length, width) * 2, (width, length) * 2, strict=True):
            wall = site.at(0, 0, turn * np.pi / 2).at(0, across / 2)
            if parapet > 0:
                wall.at(0, -0.15).box(
                    MASONRY if self.chance(0.7) else RAILING, along, 0.3, top + parapet, top - 1
                )
            if balconies and self.chance(0.6):
                span, depth = along * self.between(0.2, 1), self.between(1, 2.2)
                if self.chance(0.5):
                    belongings = Matter(BUILDING, self.between(1.5, 6), 0.4)
                    wall.at(0, depth / 2).box(belongings, span, depth, top - 1.5, 2.5)
                for floor in np.arange(3, top - 2, max(3, top / 12)):
                    wall.at(0, depth / 2).box(MASONRY, span, depth, floor, floor - 0.25)
                    wall.at(0, depth).box(RAILING, span, 0.12, floor + 1, floor)
        for _ in range(min(self.random.poisson(length * width * self.between(0, 0.025)), 50)):
            size = np.minimum(self.random.lognormal(0.6, 0.6, 2), min(length, width) / 2)
            matter = Matter(BUILDING, 0.6, 0.6) if self.chance(0.15) else MASONRY
            spot = self.somewhere(site, length - size[0], width - size[1])
            spot.box(matter, *size, top + self.between(0.3, 3), top - 1)
        if top < 12 and self.chance(0.18):
            terrace = Matter(BUILDING, self.between(0.8, 3), self.between(0.1, 0.6))
            site.box(terrace, length * self.between(0.4, 1), width, top + self.between(0.8, 2.4), top)
        if self.chance(0.2):
            for v in np.arange(-width / 2 + 2, width / 2 - 2, self.between(2, 4)):
                site.at(0, v).box(MASONRY, 0.8 * length, 1.4, top + 1, top, ((0, 0.4, 1, top + 0.5),))

    def hall(self, site: Site, length: float, width: float) -> None:
        """Add a warehouse, a factory or a glasshouse."""
        eaves = self.between(4, 15)
        if self.chance(0.55):
            self.flat(site, length, width, eaves)
            return
        bays = max(round(width / self.between(5, 40)), 1)
        bay, style = width / bays, self.random.integers(3)
        slope, matter = self.between(0.05, 0.45), GLASS if self.chance(0.12) else MASONRY
        top = eaves + slope * bay / 2
        cuts = [
            ((0, slope, 1, top), (0, -slope, 1, top)),
            ((0, slope / 2, 1, (top + eaves) / 2),),
            tuple((0, 2 * slope * k, 1, top + slope * bay / 2 * k * k) for k in np.linspace(-1, 1, 11)),
        ][style]
        for v in (np.arange(bays) + 0.5) * bay - width / 2:
            site.at(0, v).box(matter, length, bay, top, 0, cuts)

    def tower(self, site: Site) -> None:
        """Add a tower with a spire or a dome."""
        side, top = self.between(4, 12), self.between(15, 45)
        site.box(MASONRY, side, side, top)
        if self.chance(0.6):
            site.cone(MASONRY, side / 2, top + self.between(3, 25), top, self.random.choice([4, 8]))
        else:
            site.ball(MASONRY, side / 2, top + side * 0.6, top - side * 0.6)

    def shed(self, site: Site) -> None:
        """Add a shed, a garage or a roof on posts."""
        length, width, top = self.between(2.2, 6), self.between(2, 5), self.between(2.1, 2.9)
        slope = self.between(0, 0.4)
        cuts = (
            ((0, slope / 2, 1, top),)
            if self.chance(0.6)
            else ((0, slope, 1, top + 0.3), (0, -slope, 1, top + 0.3))
        )
        site.box(RIM, length + self._rim, width + self._rim, top + 1, top - 0.6, cuts)
        site.box(MASONRY, length, width, top + 1, top - 0.7 if self.chance(0.3) else 0, cuts)

    def _foliage(self, depth: float) -> Matter:
        return Matter(
            HIGH_VEGETATION, depth, min(self._opaque * self.between(0.7, 1.3), 0.95), roughness=0.08
        )

    def tree(self, site: Site, height: float, conifers: float = 0.2) -> None:
        """Add a conifer, a palm, or a broadleaf tree in leaf or bare."""
        radius, base = min(height * self.between(0.2, 0.5), 9), height * self.between(0.12, 0.5)
        wood = Matter(HIGH_VEGETATION, stops=0.5)
        site.box(wood, 0.15 + height / 50, 0.15 + height / 50, 0.7 * height)
        if self.chance(conifers):
            site.cone(self._foliage(self.between(0.4, 2.5)), radius * 0.6, height, base / 2)
            return
        if self.chance(0.06):
            site.ball(self._foliage(self.between(0.4, 1.2)), self.between(1.5, 3), height, height - 2.5)
            return
        leaves = self._foliage(np.exp(self.between(np.log(0.2), np.log(2.5))))
        if self.chance(self._bare):
            leaves = Matter(HIGH_VEGETATION, self.between(2.5, 14), self.between(0.05, 0.3))
            for _ in range(5):
                limb = site.at(0, 0, self.between(0, 7))
                limb.rod(wood, radius * self.between(0.4, 0.9), base, height * self.between(0.6, 0.95), 0.15)
        elif self.chance(0.5):
            sprays = self._evergreen() if self.chance(0.45) else leaves._replace(depth=leaves.depth / 2)
            self._clumps(site, sprays, radius, height, base)
            return
        core = self.between(0.65, 1)
        site.ball(leaves, radius * core, height, base)
        for _ in range(self.random.integers(2, 4 + int(radius)) if core < 0.95 else 0):
            lobe, middle = radius * self.between(0.25, 0.5), base + (height - base) * self.between(0.2, 0.8)
            site.at(0, 0, self.between(0, 7)).at(radius - lobe, 0).ball(
                leaves, lobe, middle + lobe, middle - lobe
            )

    def _clumps(self, site: Site, leaves: Matter, radius: float, top: float, base: float) -> None:
        """Add a crown of sprays with gaps between them. Those of cedars and pines are flat and opaque."""
        thickness = self.between(0.4, 1.5)
        for _ in range(int(10 + 4 * radius)):
            spray, rise = (0.25 + radius / 5) * self.between(0.6, 1.4), self.between(-0.6, 1)
            out, middle = (
                radius * np.sqrt((1 - rise**2) * self.between(0.2, 1)),
                (top + base + rise * (top - base)) / 2,
            )
            site.at(0, 0, self.between(0, 7)).at(out, 0).ball(
                leaves, spray, middle, middle - spray * thickness
            )

    def _evergreen(self) -> Matter:
        depth, roughness = np.exp(self.between(np.log(0.03), np.log(0.6))), self.between(0.02, 0.1)
        return Matter(HIGH_VEGETATION, depth, self.between(self._opaque, 1), roughness=roughness)

    def clutter(self, site: Site) -> None:
        """Add a bin, a table, a heap of things, or a patch of weeds."""
        if self.chance(0.5):
            site.ball(self._foliage(self.between(0.1, 0.6)), self.between(1, 4), self.between(0.3, 1.2), -0.5)
        else:
            site.box(
                METAL if self.chance(0.7) else Matter(UNCLASSIFIED, 0.5, 0.7),
                *self.between(0.4, [2.2, 1.5, 1.3]),
            )

    def shrub(self, site: Site) -> None:
        """Add a bush."""
        size, leaves = self.between(0.7, 4.5), self._evergreen()
        for _ in range(self.random.integers(1, 6)):
            top = size * self.between(0.6, 1)
            self.somewhere(site, size, size).ball(leaves, top * self.between(0.3, 0.7), top, -top / 3)

    def border(self, site: Site, length: float) -> None:
        """Add a clipped hedge, a fence or a garden wall."""
        if self.chance(0.5):
            leaves, width, top = self._evergreen(), self.between(0.7, 2.4), self.between(0.9, 3.4)
            shoulders = tuple((0, side, 1, top + width * self.between(0.2, 0.5)) for side in (-1, 1))
            site.box(leaves, length, width, top, 0, shoulders)
            for _ in range(int(length * self.between(0, 0.8))):
                self.somewhere(site, length, width / 2).ball(
                    leaves, width / 2, top + self.between(0, 0.4), top / 3
                )
        else:
            matter = METAL if self.chance(0.5) else Matter(UNCLASSIFIED, stops=0.4, seen=0.6)
            site.box(matter, length, self.between(0.1, 0.35), self.between(0.8, 2.2))

    def vehicle(self, site: Site, lorries: float = 0.02) -> None:
        """Add a car, a van, or a lorry or bus."""
        paint = Matter(UNCLASSIFIED, seen=self.between(0.6, 1.4))
        if self.chance(lorries):
            site.box(paint, self.between(7, 16), 2.5, self.between(2.9, 4), 0.5)
        elif self.chance(0.08):
            length, top = self.between(4.8, 6.5), self.between(1.9, 2.7)
            site.box(paint, length, 2, top, 0.3, ((1, 0, 1, length / 2 + 1),))
        else:
            length, top = self.between(3.7, 5), self.between(1.4, 1.8)
            site.box(paint, length, 1.8, 0.6 * top, 0.25)
            cuts = (
                (0.6, 0, 1, top + 0.25),
                (-1, 0, 1, top + 1.3),
                (0, 2.5, 1, top + 1.5),
                (0, -2.5, 1, top + 1.5),
            )
            site.box(paint, length, 1.8, top, 0.5, cuts)

    def pole(self, site: Site, top: float) -> None:
        """Add a lamp post or a mast."""
        site.box(Matter(UNCLASSIFIED, stops=0.5), 0.2 + top / 80, 0.2 + top / 80, top)
        site.rod(Matter(UNCLASSIFIED, stops=0.4), self.between(0.5, 2.5), top - 0.3, top, 0.35)

    def line(self, site: Site, length: float, top: float) -> None:
        """Add a span of wires, from poles or from lattice pylons."""
        wire, sag = (
            Matter(UNCLASSIFIED, stops=0.05, seen=self.between(0.3, 1)),
            top * self.between(0.05, 0.25),
        )
        arm, marks = top / self.between(4, 10), np.linspace(-0.5, 0.5, int(length / 12) + 3)
        lattice = Matter(UNCLASSIFIED, self.between(2, 6), 0.2)
        for end in (site.at(-length / 2, 0), site.at(length / 2, 0)):
            if top > 15:
                end.cone(lattice, top / 8, top * 1.25, 0, 4)
            else:
                end.box(METAL, 0.3, 0.3, top)
            end.box(lattice._replace(depth=0.7), top / 30, 2 * arm, top, top * 0.95)
        for v in np.linspace(-arm, arm, self.random.integers(2, 5)):
            heights = top - sag * (1 - 4 * marks**2)
            for u, start, end in zip(marks * length, heights, heights[1:], strict=False):
                site.at(u, v).rod(wire, length * (marks[1] - marks[0]), start, end, 0.2)

    def crane(self, site: Site) -> None:
        """Add a tower crane."""
        top, steel = self.between(25, 60), Matter(UNCLASSIFIED, self.between(0.8, 3), 0.3)
        site.box(steel, 2, 2, top + 6)
        site.at(15, 0).box(steel, 60, 1.4, top + 1.6, top)
        site.at(-12, 0).box(METAL, 4, 1.8, top + 1, top - 2)
