"""LPD's schedule: how many cells each step draws, and which. Its twin is src/engine/sampling/locality.ts."""

import math

from training.streams import Purpose, stream

Place = tuple[int, int]
EDGES = ((-1, 0), (0, -1), (0, 1), (1, 0))
CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


def group_sizes(cells: int, wanted_steps: int) -> list[int]:
    """Sizes that grow as a sine, rounded by largest remainder. The first is 1, and none is 0."""
    steps = min(wanted_steps, cells)
    weights = [math.sin(math.pi * (k + 0.5) / (2 * steps)) for k in range(steps)]
    for ones in range(min(1, steps - 1), steps):
        shares = [(cells - ones) * weight / sum(weights[ones:]) + 1e-9 for weight in weights[ones:]]
        if shares[0] >= 1:
            break
    sizes = [math.floor(share) for share in shares]
    for k in sorted(range(len(sizes)), key=lambda k: sizes[k] - shares[k])[: cells - ones - sum(sizes)]:
        sizes[k] += 1
    return [1] * ones + sizes


def locality_order(free: list[bool], sizes: list[int], order: str, repulsion: int, seed: int, image: int) -> list[int]:
    """The free cells of a square grid, group after group: near to finished cells, and far from each other."""
    side = math.isqrt(len(free))
    places = [divmod(cell, side) for cell in range(len(free))]
    finished = {place for place, is_free in zip(places, free, strict=True) if not is_free}
    ordered: list[Place] = []

    def proximity(place: Place) -> float:
        edges, corners = (sum((place[0] + y, place[1] + x) in finished for y, x in own) for own in (EDGES, CORNERS))
        return edges + corners * math.sqrt(0.5)

    for step, size in enumerate(sizes):
        keys = stream(seed, image, step, range(len(free)), Purpose.ORDER)
        left = [places[cell] for cell in keys.argsort(kind="stable") if places[cell] not in finished]
        group = left[:size] if order == "random" else []
        for y, x in sorted((place for place in left if proximity(place) >= 1), key=proximity, reverse=True):
            if len(group) < size and all(max(abs(y - v), abs(x - u)) > repulsion for v, u in group):
                group.append((y, x))
        while len(group) < size:
            gaps = [min(((y - v) ** 2 + (x - u) ** 2 for v, u in group), default=0) for y, x in left]
            group.append(left[gaps.index(max(gaps))])
        finished.update(group)
        ordered += group
    return [y * side + x for y, x in ordered]
