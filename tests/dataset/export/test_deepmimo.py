import shutil

import numpy as np
import pytest
import shapely
import trimesh
from peers import run_peer

from pathskel.dataset import AntennaArray, load
from pathskel.dataset.export.deepmimo import write_deepmimo, write_scene
from pathskel.dataset.schema import SITES


def test_matrices_are_indexed_by_grid_id(canyon, tmp_path):
    write_deepmimo(canyon, tmp_path)

    def matrix(key):
        with np.load(tmp_path / f"{key}_t000_tx000_r001.npz") as file:
            return file[key]

    street, behind_glass, indoors = canyon.grid.cell_of([3, 3, 3], [1, 15, -21])
    assert matrix("rx_pos")[street].tolist() == [3, 1, 1.5]
    assert sorted(matrix("inter")[street]) == [0, 1, 1, 1, 11, 11, 111]
    assert matrix("inter")[behind_glass, 0] == 44
    np.testing.assert_array_equal(matrix("inter_pos")[behind_glass, 0, :, 1], [8, 12, np.nan])
    assert np.isnan(matrix("power")[indoors]).all()
    assert matrix("power").dtype == np.float32


def surface_distance_m(prisms, points_m):
    """How far each point is from the surface of its own prism, along the worst axis."""
    footprints, plan = (
        shapely.from_wkb(prisms["geometry"].to_numpy()),
        shapely.points(points_m[:, :2]),
    )
    aside_m = shapely.distance(shapely.boundary(footprints), plan)
    aside_m[shapely.contains(footprints, plan)] *= -1
    below_m, above_m = prisms["min_height_m"] - points_m[:, 2], points_m[:, 2] - prisms["height_m"]
    return np.abs(np.max([aside_m, below_m, above_m], axis=0))


def test_a_raised_building_around_a_courtyard_is_a_closed_mesh_of_its_volume(canyon_copy, tmp_path):
    dataset = load(canyon_copy)
    ring = shapely.box(0, 0, 10, 10) - shapely.box(2, 2, 5, 6)
    dataset.buildings.loc[0, ["geometry", "min_height_m"]] = ring.wkb, 5.0
    write_scene(dataset, tmp_path)
    with np.load(tmp_path / "vertices.npz") as vertices, np.load(tmp_path / "faces.npz") as faces:
        mesh = trimesh.Trimesh(vertices["vertices"], faces["0"])
    assert mesh.is_volume
    assert mesh.volume == pytest.approx((100 - 12) * 15)


def test_deepmimo_loads_it_and_builds_the_same_channels(small_dataset, tmp_path):
    tilted = shutil.copytree(small_dataset, tmp_path / "tilted", copy_function=shutil.copyfile)
    sites = load(small_dataset).sites.assign(tilt_deg=12.0)
    sites.to_parquet(tilted / "sites.parquet", schema=SITES, index=False)
    dataset = load(tilted)
    folder = tmp_path / "deepmimo_scenarios/helsinki"
    folder.mkdir(parents=True)
    write_deepmimo(dataset, folder)
    reached = dataset.links.query("site_id == 1 and num_paths > 0").merge(dataset.points)
    cells = reached.query("kind == 'grid'").sample(40, random_state=1)
    code = f"""
import deepmimo, numpy as np
scenario = deepmimo.load("helsinki")
links = scenario[1]
sites = json.load(open("deepmimo_scenarios/helsinki/params.json"))["sites"]
params = deepmimo.ChannelParameters()
params.bs_antenna.shape, params.ue_antenna.shape = np.array([4, 2]), np.array([4, 1])
params.bs_antenna.rotation = np.array(sites[1]["rotation_deg"])
params.ofdm.subcarriers, params.ofdm.bandwidth = 512, 50e6
params.ofdm.selected_subcarriers = np.array([0, 1, 300])
rows = {cells["grid_id"].tolist()}
np.save("channels.npy", links.compute_channels(params)[rows])
scenario.scene.plot()
few = deepmimo.load("helsinki", tx_sets={{0: [1]}}, rx_sets={{1: rows[:10]}})
result = dict(
    summary=deepmimo.summary("helsinki", print_summary=False),
    pairs=len(scenario),
    tilt_deg=sites[1]["rotation_deg"][1],
    whole_grid=bool(links.has_valid_grid()),
    los=links.los[rows].tolist(),
    letters=links.inter_str[rows, 0].tolist(),
    objects=len(scenario.scene.objects),
    hit=np.nan_to_num(few.inter_obj, nan=-1).astype(int).tolist(),
    at_m=np.nan_to_num(few.inter_pos[:, : few.max_paths, : few.max_inter]).tolist(),
)"""
    result = run_peer("PATHSKEL_DEEPMIMO_PYTHON", code, cwd=tmp_path, scratch=tmp_path)
    assert "Frequency: 28.0 GHz" in result["summary"]
    assert (result["pairs"], result["whole_grid"]) == (2 * len(dataset.sites), True)
    assert result["tilt_deg"] == 12
    assert result["objects"] == len(dataset.buildings) + 1
    assert result["los"] == cells["los"].astype(int).tolist()
    strongest = cells[["site_id", "point_id"]].merge(dataset.paths.query("rank == 0"))
    assert result["letters"] == strongest["interactions"].tolist()

    # Each interaction lies on the surface of the object that DeepMIMO names; the ground is last.
    hit, at_m = np.array(result["hit"]), np.array(result["at_m"])
    assert np.abs(at_m[hit == len(dataset.buildings), 2]).max() < 0.01
    on_building = (hit >= 0) & (hit < len(dataset.buildings))
    assert on_building.sum() > 50
    assert (
        surface_distance_m(dataset.buildings.iloc[hit[on_building]], at_m[on_building]).max() < 0.02
    )

    tx, rx = (
        AntennaArray([(0, y / 2, z / 2) for z in range(rows) for y in range(4)]) for rows in (2, 1)
    )
    offsets_hz = np.array([0, 1, 300]) * 50e6 / 512
    ours = dataset.channels(1, cells["point_id"], tx=tx, rx=rx, subcarriers_hz=offsets_hz)
    # DeepMIMO shares the power among the subcarriers, and puts them last.
    theirs = np.load(tmp_path / "channels.npy").transpose(0, 3, 1, 2) * np.sqrt(512)
    error = np.linalg.norm((theirs - ours).reshape(40, -1), axis=1)
    assert error / np.linalg.norm(ours.reshape(40, -1), axis=1) == pytest.approx(0, abs=1e-3)


def test_deepmimo_loads_scattering_trees_and_another_polarisation(leafy, tmp_path):
    folder = tmp_path / "deepmimo_scenarios/leafy"
    folder.mkdir(parents=True)
    write_deepmimo(leafy, folder, "hv")
    point = leafy.points.iloc[3]
    code = f"""
import deepmimo
links = deepmimo.load("leafy", tx_sets={{0: [0]}}, rx_sets={{1: [{point["grid_id"]}]}})
result = dict(
    summary=deepmimo.summary("leafy", print_summary=False),
    letters=links.inter_str[0].tolist(),
    power=links.power[0].tolist(),
    crowns=[
        [it.name, links.materials[int(min(it.materials))].horizontal_attenuation]
        for it in links.scene.get_objects("vegetation")
    ],
)"""
    result = run_peer("PATHSKEL_DEEPMIMO_PYTHON", code, cwd=tmp_path, scratch=tmp_path)
    paths = leafy.read("paths", sites=0, points=point["point_id"])
    assert "S" in result["letters"]
    assert result["letters"] == paths["interactions"].tolist()
    assert result["power"] == paths["gain_hv_db"].tolist()
    assert result["crowns"] == [["node/7", 2.0]]
    assert "Diffuse scattering: Enabled" in result["summary"]
    assert "lambertian\n- Scattering coefficient: 0.40" in result["summary"]
