"""Scene folders from a few prisms, with the paper's materials."""

from pathskel.raytrace.scene.materials import make_material
from pathskel.raytrace.scene.write import write_scene


def paper_materials(frequency_hz=28e9):
    return {
        "brick": make_material("brick", frequency_hz, loss_db=28.3, loss_frequency_hz=28e9),
        "glass": make_material("glass", frequency_hz, loss_db=3.9, loss_frequency_hz=28e9),
        "ground": make_material("ground", frequency_hz, thickness_m=1.0),
    }


def make_scene(folder, prisms, *, frequency_hz=28e9, ground_size_m=400.0):
    """Write a scene and return its folder. `ground_size_m=None` leaves the ground out."""
    materials = paper_materials(frequency_hz)
    write_scene(folder, prisms, materials, frequency_hz=frequency_hz, ground_size_m=ground_size_m)
    return folder
