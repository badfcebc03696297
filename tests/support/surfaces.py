"""Checks on a scene folder that read only its mesh files, and share no code with the builder."""

from collections import defaultdict

import numpy as np
import shapely
import trimesh

CLEARANCE_M = 0.05


def read_meshes(folder):
    files = sorted((folder / "meshes").glob("*.ply"))
    return {file.stem: trimesh.load(file, process=False) for file in files}


def split_triangles(folder):
    """All triangles (T, 3, 3): vertical ones by their base line, and horizontal ones by height."""
    walls, slabs = defaultdict(list), defaultdict(list)
    for mesh in read_meshes(folder).values():
        for triangle in np.asarray(mesh.triangles).tolist():
            base = sorted({(x, y) for x, y, _ in triangle})
            heights = {z for _, _, z in triangle}
            if len(heights) == 1:
                slabs[heights.pop()].append([(x, y) for x, y, _ in triangle])
            else:
                assert len(base) == 2, f"{triangle} is neither vertical nor horizontal"
                walls[tuple(base)].append([(base.index((x, y)), z) for x, y, z in triangle])
    return walls, slabs


def assert_no_surfaces_coincide(folder):
    """No two triangles overlap or cross, and surfaces that do not meet keep their distance."""
    walls, slabs = split_triangles(folder)
    for place, flat in (*walls.items(), *slabs.items()):
        triangles = shapely.polygons(flat)
        areas = shapely.area(triangles)
        assert areas.min() > 1e-6, f"a triangle at {place} has no area"
        excess = areas.sum() - shapely.union_all(triangles).area
        assert excess < 1e-7, f"triangles overlap at {place}"
    assert (np.diff(sorted(slabs)) > CLEARANCE_M).all()
    if not walls:
        return

    bases = np.array(list(walls))
    lines = shapely.linestrings(bases)
    tree = shapely.STRtree(lines)
    assert not tree.query(lines, predicate="crosses").size, "walls cross"
    ends = np.unique(bases.reshape(-1, 2), axis=0)
    end, wall = tree.query(shapely.points(ends), predicate="dwithin", distance=CLEARANCE_M)
    is_own_end = (bases[wall] == ends[end, None]).all(axis=2).any(axis=1)
    assert is_own_end.all(), f"walls nearly coincide at {ends[end[~is_own_end]][0]}"


def assert_follows_prisms(folder, prisms, tolerance_m, samples=2000):
    """Away from the footprints' edges, roofs are at the prisms' heights and walls enclose them."""
    walls, slabs = split_triangles(folder)
    footprints = np.array([prism.footprint for prism in prisms])
    bottoms = np.array([prism.min_height_m for prism in prisms])
    tops = np.array([prism.height_m for prism in prisms])
    west, south, east, north = shapely.total_bounds(footprints)
    random = np.random.default_rng(0)
    points = shapely.points(random.uniform((west, south), (east, north), (samples, 2)))
    edges = shapely.STRtree(shapely.boundary(footprints))
    points = np.delete(points, edges.query(points, "dwithin", tolerance_m)[0])

    expected, found = np.zeros(len(points)), np.zeros(len(points))
    point, prism = shapely.STRtree(footprints).query(points, "within")
    np.maximum.at(expected, point, tops[prism])
    for height, flat in sorted(slabs.items()):
        found[shapely.STRtree(shapely.polygons(flat)).query(points, "intersects")[0]] = height
    np.testing.assert_allclose(found, expected, atol=0.051)

    for z in (1.57, 14.27):
        cut = [
            base
            for base, flat in walls.items()
            if any(min(h for _, h in t) < z < max(h for _, h in t) for t in flat)
        ]
        if not cut:
            continue
        lines = shapely.linestrings(cut)
        interiors, cuts, dangles, invalid = shapely.polygonize_full(lines)
        assert cuts.is_empty, "a wall has the same space on both sides"
        assert dangles.is_empty, "a wall ends in the open"
        assert invalid.is_empty
        inside = point[(bottoms[prism] < z - 0.05) & (z + 0.05 < tops[prism])]
        assert shapely.intersects(shapely.union_all(interiors), points[inside]).all()
        middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
        _, distances = edges.query_nearest(middles, return_distance=True)
        assert distances.max() < tolerance_m
