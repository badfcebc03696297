"""The sites that a user gives in `layout.sites.file` and `layout.sites.placed`."""

import numpy as np

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.outdoors import Outdoors
from pathskel.pipeline.city.layout.placed import IndoorsError, moved_outdoors, place_site
from pathskel.pipeline.city.layout.site_list import read_site_list
from pathskel.pipeline.city.layout.sites import Site
from pathskel.pipeline.city.layout.wording import counted, some
from pathskel.pipeline.params.sites import PlacedSite
from pathskel.pipeline.workspace import City


def own_sites(
    city: City, outdoors: Outdoors, frame: Frame, margin_m: float, notes: list[str]
) -> list[tuple[PlacedSite, Site]]:
    """The file's sites and then the placed ones, each after the entry that gave it.

    How they were read is added to `notes`.
    """
    params, half_side_m = city.params.layout.sites, outdoors.size_m / 2 + margin_m
    entries: list[tuple[str, str, PlacedSite]] = []  # as a note and as an error names each
    if params.file is not None:
        file = city.route_file(params.file, city.name_key("layout.sites"))
        where = f"{city.name_path(file)} (layout.sites)"
        listed = read_site_list(file, params, frame, half_side_m, where)
        notes += [f"{file.name}: {note}" for note in listed.notes]
        if params.count:
            notes.append("The list takes the place of the wall sites of layout.sites.count.")
        for place, entry in listed.sites:
            named = f"{place} ({entry.name})" if entry.name else place
            entries.append((entry.name or place, f"{where}: {named}", entry))
    for index, entry in enumerate(params.placed):
        where = city.name_key(f"layout.sites.placed[{index}]")
        if problem := frame.outside(np.array([[entry.lat, entry.lon]]), half_side_m):
            raise PathskelError(f"{where}: {problem}")
        entries.append((entry.name or f"placed[{index}]", where, entry))

    sites, indoors = [], []
    for name, where, entry in entries:
        position_m = frame.to_metres(np.array([[entry.lat, entry.lon]]))[0]
        try:
            sites.append((entry, place_site(outdoors, position_m, entry, params.height_m, where)))
        except IndoorsError as error:
            indoors.append((name, error))
            if params.indoors == "move":
                to_m = moved_outdoors(outdoors, error.site_m)
                moved = entry.model_copy(update={"height_m": None, "above_roof_m": None})
                sites.append((entry, place_site(outdoors, to_m[:2], moved, to_m[2], where)))
                how = "up onto the roof" if to_m[2] > error.site_m[2] else "out through a wall"
                notes.append(
                    f"Moved site {name} {np.linalg.norm(to_m - error.site_m):.1f} m {how}."
                )
    if indoors and params.indoors != "move":
        names = f"{counted(len(indoors), 'site')} in buildings {some([n for n, _ in indoors])}"
        if params.indoors == "refuse" or not (sites or params.wall_count):
            raise PathskelError(
                f"{indoors[0][1]}, or set layout.sites.indoors to `move` for {names}"
            )
        notes.append(f"Left out {names}.")
    return sites
