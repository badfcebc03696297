"""Running the trace stage again on a copy of a finished city, and comparing what it wrote."""

import shutil

import pyarrow as pa
from workspaces import set_params

from pathskel.pipeline.workspace.city import open_city
from pathskel.raytrace.jobs.store import read_tiles


def traced_tables(folder):
    """All (links, paths) of a trace folder."""
    return tuple(map(pa.concat_tables, zip(*read_tiles(folder), strict=True)))


def untraced_copy(city, root, settings):
    """The city in a new workspace, ready for its trace stage, with some params changed."""
    root.mkdir(exist_ok=True)
    shutil.copy(city.root / "params.yaml", root)
    set_params(root, settings)
    copy = open_city(root, city.name)
    for stage in ("scene", "layout"):
        shutil.copytree(city.data(stage), copy.data(stage))
    return copy
