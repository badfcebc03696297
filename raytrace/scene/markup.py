"""scene.xml, which says to Sionna what scene.json says to pathskel, and nothing more."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from typing import Any

ROUGHNESS = ("scattering_coefficient", "xpd_coefficient")
"""The keys that only a material which scatters has, by Sionna's names."""


def scene_xml(description: Mapping[str, Any]) -> bytes:
    """The content of scene.xml for that of a scene.json."""
    root = ET.Element("scene", version="2.1.0")
    root.append(
        ET.Comment(f" After loading, set scene.frequency = {description['frequency_hz']:g} ")
    )
    if "absorption" in description:
        root.append(ET.Comment(" Sionna does not apply the absorption in scene.json "))
    for name, material in description["materials"].items():
        _add_material(root, material)
        shape = ET.SubElement(root, "shape", type="ply", id=f"mesh-{name}")
        ET.SubElement(shape, "string", name="filename", value=material["mesh"])
        ET.SubElement(shape, "boolean", name="face_normals", value="true")
        ET.SubElement(shape, "ref", name="bsdf", id=material["bsdf_id"])
    ET.indent(root)
    return ET.tostring(root) + b"\n"


def _add_material(root: ET.Element, material: Mapping[str, Any]) -> None:
    numbers = {"thickness": "thickness_m"} | {key: key for key in ROUGHNESS if key in material}
    if material["itu_type"]:
        bsdf = ET.SubElement(root, "bsdf", type="itu-radio-material", id=material["bsdf_id"])
        ET.SubElement(bsdf, "string", name="type", value=material["itu_type"])
    else:
        bsdf = ET.SubElement(root, "bsdf", type="radio-material", id=material["bsdf_id"])
        own = {"relative_permittivity": "relative_permittivity"}
        numbers = own | {"conductivity": "conductivity_s_per_m"} | numbers
    for name, key in numbers.items():
        ET.SubElement(bsdf, "float", name=name, value=str(material[key]))
