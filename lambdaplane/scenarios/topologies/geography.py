"""Which coordinates are degrees, and the distance between two that are."""

import math

from lambdaplane.scenarios.topologies.draft import Draft

EARTH_RADIUS_KM = 6371.0
_GRID_NODES = 10  # So many real places do not all lie on whole degrees.

Point = tuple[float, float]  # Longitude, latitude.


def great_circle(a: Point, b: Point) -> float:
    """Kilometres between two places, by the haversine formula."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    haversine = math.sin((lat_b - lat_a) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))


def points(draft: Draft) -> dict[str, Point]:
    """The coordinates of the nodes that have both, by key."""
    return {key: (x, y) for key, (_, x, y) in draft.nodes.items() if x is not None and y is not None}


def why_not_degrees(draft: Draft) -> str | None:
    """The reason to think that the file's coordinates are not longitude and latitude, if there is one."""
    places = list(points(draft).values())
    if not places:
        return None
    if draft.coordinates == "plane":
        return "they are positions in a drawing"
    if outside := [(x, y) for x, y in places if abs(x) > 180 or abs(y) > 90]:
        return f"({outside[0][0]:g}, {outside[0][1]:g}) is no longitude and latitude"
    if len(places) > 1 and len(set(places)) == 1:
        return "they are all the same"
    if draft.coordinates == "degrees":
        return None
    values = [value for place in places for value in place]
    if max(map(abs, values)) <= 1:
        return "they all lie between −1 and 1"
    if len(places) >= _GRID_NODES and on_grid(draft):
        return "they are all whole numbers, as on a grid"
    return None


def on_grid(draft: Draft) -> bool:
    """Whether every coordinate is a whole number."""
    return all(value.is_integer() for place in points(draft).values() for value in place)
