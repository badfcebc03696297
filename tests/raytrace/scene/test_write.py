import itertools
import json
from collections import Counter

import numpy as np
import pytest
import shapely
import trimesh
from scenes import make_scene
from shapely import Polygon, affinity, box
from surfaces import (
    assert_follows_prisms,
    assert_no_surfaces_coincide,
    read_meshes,
    split_triangles,
)

from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.sionna.scene import dr, load_scene, mi


def build(folder, *prisms):
    make_scene(folder, prisms, ground_size_m=None)
    assert_no_surfaces_coincide(folder)
    return read_meshes(folder)


def open_edges(mesh):
    """The edges (E, 2, 3) that no second triangle runs back along."""
    edges = Counter(map(tuple, mesh.edges.tolist()))
    assert max(edges.values()) == 1
    return mesh.vertices[[edge for edge in edges if edge[::-1] not in edges]]


def test_a_box_is_four_walls_and_a_roof_facing_outward(tmp_path):
    (mesh,) = build(tmp_path, Prism(box(0, 0, 10, 20), 5)).values()
    assert (len(mesh.vertices), len(mesh.faces)) == (8, 10)
    assert mesh.area == pytest.approx(60 * 5 + 200)
    outward = mesh.triangles_center - (5, 10, 2.5)
    assert ((mesh.face_normals * outward).sum(axis=1) > 0).all()
    assert (open_edges(mesh)[..., 2] == 0).all()


def test_a_courtyard_stays_open(tmp_path):
    block = box(0, 0, 30, 30).difference(box(10, 10, 20, 20))
    assert build(tmp_path, Prism(block, 10))["brick"].area == pytest.approx(1200 + 400 + 800)


def test_an_elevated_part_is_closed_underneath(tmp_path):
    mesh = build(tmp_path, Prism(box(0, 0, 4, 5), 9, min_height_m=6))["brick"]
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(60)


@pytest.mark.parametrize("gap_m", [0, 0.001, -0.001, 0.09, -0.09])
@pytest.mark.parametrize(("tall", "low"), [("brick", "glass"), ("glass", "brick")])
def test_a_party_wall_is_there_once_and_of_the_lossier_material(tmp_path, gap_m, tall, low):
    meshes = build(
        tmp_path, Prism(box(0, 0, 10, 10), 20, tall), Prism(box(10 + gap_m, 2, 20, 8), 5, low)
    )
    expected = {tall: 40 * 20 + 100 - 30, low: 26 * 5 + 60}
    expected["brick"] += 30
    assert {name: mesh.area for name, mesh in meshes.items()} == pytest.approx(expected, abs=2)


def test_an_alley_wider_than_the_snap_keeps_both_walls(tmp_path):
    meshes = build(tmp_path, Prism(box(0, 0, 10, 10), 5), Prism(box(10.2, 0, 20.2, 10), 5))
    assert meshes["brick"].area == pytest.approx(2 * 300)


def test_the_higher_roof_wins_an_overlap(tmp_path):
    build(tmp_path, Prism(box(0, 0, 10, 10), 5), Prism(box(6, 0, 16, 10), 9, "glass"))
    walls, _ = split_triangles(tmp_path)
    assert {start[0] for start, end in walls if start[0] == end[0]} == {0, 6, 16}


def test_parts_of_one_building_have_no_walls_between_them(tmp_path):
    parts = [
        Prism(box(0, 0, 10, 10), 5, building_id="a"),
        Prism(box(10, 0, 20, 10), 5, building_id="a"),
        Prism(box(3, 0, 12, 10), 8, min_height_m=4, building_id="a"),
    ]
    mesh = build(tmp_path, *parts)["brick"]
    assert mesh.area == pytest.approx(60 * 5 + 38 * 3 + 200)
    assert (open_edges(mesh)[..., 2] == 0).all()


@pytest.mark.parametrize("start", range(0, 16, 3))
def test_edges_nearly_in_line_become_one_wall(tmp_path, start):
    corners = shapely.get_coordinates(box(0, 0, 20, 20).segmentize(5))[:-1]
    corners += np.random.default_rng(start).uniform(-0.01, 0.01, corners.shape)
    mesh = build(tmp_path, Prism(Polygon(np.roll(corners, start, axis=0)), 9))["brick"]
    assert len(mesh.faces) == 10


def test_a_round_tower_stays_round(tmp_path):
    circle = shapely.Point(0, 0).buffer(20, quad_segs=128)
    build(tmp_path, Prism(circle, 9))
    walls = shapely.multilinestrings(list(split_triangles(tmp_path)[0]))
    assert shapely.hausdorff_distance(walls, circle.exterior) <= 0.03


def test_party_walls_leave_the_outer_skin_closed(tmp_path):
    mesh = build(
        tmp_path,
        Prism(box(0, 0, 10, 10), 20),
        Prism(box(10, 0, 20, 10), 12),
        Prism(box(20, 0, 30, 6), 12),
    )["brick"]
    part = trimesh.graph.connected_component_labels(mesh.face_adjacency, len(mesh.faces))
    skin = trimesh.Trimesh(mesh.vertices, mesh.faces[part == part[0]], process=False)
    assert mesh.area - skin.area == pytest.approx(10 * 12 + 6 * 12)
    assert (open_edges(skin)[..., 2] == 0).all()


def test_sionna_finds_a_wedge_on_every_outer_corner_and_roof_edge(tmp_path):
    row = [Prism(box(0, 0, 10, 10), 20), Prism(box(10, 0, 20, 10), 12)]
    build(tmp_path, *row, Prism(box(20, 10, 30, 20), 12))
    (mesh,) = load_scene(tmp_path, 28e9).mi_scene.shapes()
    triangles = mesh.vertex_positions_buffer().numpy().reshape(-1, 3)[mesh.faces_buffer().numpy()]
    edges = np.stack([triangles.reshape(-1, 3, 3), np.roll(triangles.reshape(-1, 3, 3), -1, 1)], 2)
    opposite = mesh.opposite_dedge(dr.arange(mi.UInt, 3 * mesh.face_count())).numpy()
    alone = edges.reshape(-1, 2, 3)[opposite == 0xFFFFFFFF]
    on_ground = (alone[..., 2] == 0).all(axis=1)
    on_party_wall = ((alone[..., 0] == 10) & (alone[..., 2] <= 12)).all(axis=1)
    where_corners_touch = (alone[..., :2] == (20, 10)).all(axis=(1, 2))
    assert (on_ground | on_party_wall | where_corners_touch).all()
    assert (on_party_wall.sum(), where_corners_touch.sum()) == (4, 4)


def test_the_ground_covers_the_window_and_every_building(tmp_path):
    make_scene(tmp_path, [Prism(box(0, 0, 300, 10), 5)], ground_size_m=100)
    ground = read_meshes(tmp_path)["ground"]
    assert ground.bounds.tolist() == [[-60, -60, 0], [310, 60, 0]]
    assert ground.face_normals.tolist() == [[0, 0, 1], [0, 0, 1]]


def test_a_scene_without_buildings_is_the_ground(tmp_path):
    make_scene(tmp_path, [])
    assert list(json.loads((tmp_path / "scene.json").read_text())["materials"]) == ["ground"]


def voxel_faces(blocks, size):
    """The faces of a voxel model, as {(centre, axis): material}: an independent scene builder."""
    owners = {}
    for (x0, x1), (y0, y1), (z0, z1), material, building in sorted(blocks, key=lambda b: b[2][1]):
        for voxel in itertools.product(range(x0, x1), range(y0, y1), range(z0, z1)):
            owners[voxel] = building, material
    faces = {}
    for voxel in itertools.product(range(-1, size), range(-1, size), range(12)):
        for axis, step in enumerate(np.eye(3, dtype=int)):
            pair = [owners.get(voxel, (None, None)), owners.get(tuple(voxel + step), (None, None))]
            if pair[0][0] != pair[1][0]:
                material = "brick" if "brick" in (pair[0][1], pair[1][1]) else "glass"
                faces[tuple(np.add(voxel, 0.5) + step / 2), axis] = material
    return faces


@pytest.mark.parametrize("seed", range(25))
def test_turned_and_shaken_blocks_match_a_voxel_model(tmp_path, seed):
    random = np.random.default_rng(seed)
    angle, size = random.uniform(0, 2 * np.pi), 6
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    origin = random.uniform(-1500, 1500, 2)
    blocks, prisms = [], []
    for top in random.choice(np.arange(1, 12), 8, replace=False).tolist():
        xs, ys = (sorted(random.choice(size + 1, 2, replace=False).tolist()) for _ in "xy")
        bottom = int(random.integers(top)) if random.random() < 0.5 else 0
        material, building = str(random.choice(["brick", "glass"])), str(random.integers(4))
        blocks.append((xs, ys, (bottom, top), material, building))
        corners = shapely.get_coordinates(box(xs[0], ys[0], xs[1], ys[1]))[:-1]
        corners = (corners + random.uniform(-0.004, 0.004, (4, 2))) @ turn.T + origin
        prisms.append(Prism(Polygon(corners), top, material, bottom, building))

    meshes = build(tmp_path, *prisms)
    faces = voxel_faces(blocks, size)
    assert set(meshes) == set(faces.values())
    for material, mesh in meshes.items():
        centres = np.array([centre for (centre, _), kind in faces.items() if kind == material])
        centres[:, :2] = centres[:, :2] @ turn.T + origin
        assert mesh.area == pytest.approx(len(centres), rel=0.01)
        points = np.repeat(centres, len(mesh.faces), axis=0)
        nearest = trimesh.triangles.closest_point(
            np.tile(mesh.triangles, (len(centres), 1, 1)), points
        )
        distances = np.linalg.norm(nearest - points, axis=1).reshape(len(centres), -1)
        assert distances.min(axis=1).max() < 0.02


def heap(seed):
    """Shards that overlap at every angle, down to the size of the snapping tolerance."""
    random = np.random.default_rng(seed)
    size_m = [0.6, 2, 6, 30][seed % 4]
    prisms = []
    for _ in range(12):
        shard = shapely.multipoints(random.uniform(0, size_m, (4, 2))).convex_hull
        height_m = random.uniform(1, 20)
        prisms.append(
            Prism(
                affinity.translate(shard, 1400, -900),
                height_m,
                str(random.choice(["brick", "glass"])),
                random.choice([0, height_m * random.random()]),
                str(random.integers(5)),
            )
        )
    return prisms


@pytest.mark.parametrize("seed", range(20))
def test_no_surfaces_coincide_in_a_heap_of_shards(tmp_path, seed):
    prisms = heap(seed)
    build(tmp_path, *prisms)
    assert_follows_prisms(tmp_path, prisms, tolerance_m=0.3, samples=300)


def test_the_surfaces_do_not_depend_on_the_order_of_the_prisms(tmp_path):
    prisms = heap(2)
    forward, backward = build(tmp_path / "a", *prisms), build(tmp_path / "b", *prisms[::-1])
    for name, mesh in forward.items():
        assert mesh.area == pytest.approx(backward[name].area)
        assert set(map(tuple, mesh.vertices)) == set(map(tuple, backward[name].vertices))


@pytest.mark.parametrize("shift_m", [(0, 0, 0), (10.01, 0, 0), (10, 3, 1), (3, 3, 1)])
def test_the_check_catches_plain_extrusions_that_touch(tmp_path, shift_m):
    (tmp_path / "meshes").mkdir()
    cube = trimesh.creation.box((10, 10, 10))
    cube.export(tmp_path / "meshes" / "brick.ply")
    cube.apply_translation(shift_m).export(tmp_path / "meshes" / "glass.ply")
    with pytest.raises(AssertionError):
        assert_no_surfaces_coincide(tmp_path)
