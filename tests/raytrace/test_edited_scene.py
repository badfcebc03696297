"""A scene that the search and Sionna would read differently is refused."""

import json
import re
import struct

import pytest
from scenes import make_scene
from shapely import box
from traces import untraced_copy

from pathskel.common.errors import PathskelError
from pathskel.pipeline.stages import trace
from pathskel.raytrace import Tracer
from pathskel.raytrace.scene.plan import Prism

REFUSAL = "cannot trace an edited scene; put buildings into the map"
BUS = '<shape type="cube" id="bus"><ref name="bsdf" id="itu_concrete"/></shape></scene>'
LIFT = '<transform name="to_world"><translate z="5"/></transform>'
EDITS = {
    "an added mesh": ("scene.xml", "</scene>", BUS),
    "a removed mesh": ("scene.xml", '(?s)<shape type="ply" id="mesh-brick">.*?</shape>', ""),
    "a moved mesh": ("scene.xml", 'id="mesh-brick">', r"\g<0>" + LIFT),
    "another file": ("scene.xml", "meshes/brick.ply", "meshes/ground.ply"),
    "another material": ("scene.xml", 'value="brick"', 'value="metal"'),
    "another thickness": ("scene.xml", r'"thickness" value="[\d.]+"', '"thickness" value="0.1"'),
    "a thickness that Sionna is not told": ("scene.json", r'(?<="thickness_m": )[\d.]+', "0.1"),
    "a constant that Sionna is not told": ("scene.json", "3.91", "9"),
    "another carrier for the same constants": ("scene.json", r"28000000000\.0", "3.5e9"),
}


@pytest.fixture
def scene(tmp_path):
    return make_scene(tmp_path / "scene", [Prism(box(-5, 10, 5, 20), 30)])


def edit(file, pattern, new):
    text, count = re.subn(pattern, new, file.read_text(), count=1)
    assert count
    file.write_text(text)


@pytest.mark.parametrize("solver", ["chain", "reference"])
@pytest.mark.parametrize("case", EDITS)
def test_an_edit_is_refused_with_the_remedy(scene, case, solver):
    name, pattern, new = EDITS[case]
    edit(scene / name, pattern, new)
    with pytest.raises(PathskelError, match=f"{name}.*{REFUSAL}"):
        Tracer(scene, solver=solver)


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_leaning_wall_is_refused_also_in_a_scene_of_an_earlier_release(scene, has_checksums):
    if not has_checksums:
        description = json.loads((scene / "scene.json").read_text())
        description.pop("checksums", None)
        (scene / "scene.json").write_text(json.dumps(description))
    Tracer(scene)
    header, end, body = (scene / "meshes/brick.ply").read_bytes().partition(b"end_header\n")
    (scene / "meshes/brick.ply").write_bytes(header + end + struct.pack("<f", -7) + body[4:])
    with pytest.raises(PathskelError, match=f"meshes/brick.ply has changed.*{REFUSAL}"):
        Tracer(scene)


def test_a_mesh_from_another_scene_is_refused(scene, tmp_path):
    other = make_scene(tmp_path / "other", [Prism(box(-5, 10, 5, 20), 40)])
    (other / "meshes/brick.ply").replace(scene / "meshes/brick.ply")
    with pytest.raises(PathskelError, match=REFUSAL):
        Tracer(scene)


def test_comments_and_spacing_are_no_edit(scene):
    edit(scene / "scene.xml", "</scene>", "\n\n<!-- checked -->\r\n</scene>")
    assert Tracer(scene).trace([0, 0, 6], [[9, 0, 1.5]]).los.all()


def test_the_trace_stage_refuses_it_too(small_city, tmp_path):
    city = untraced_copy(small_city("trace"), tmp_path, {})
    edit(city.data("scene") / "scene.xml", "</scene>", BUS)
    with pytest.raises(PathskelError, match=REFUSAL):
        trace.run(city)
    assert not city.data("trace").exists()
