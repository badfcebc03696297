"""The `twin` stage: the imperfect model of a city from which an operator traces its database."""

from pathskel.common.atomic import write_json
from pathskel.pipeline.provenance import remove_twin
from pathskel.pipeline.workspace import City


def run(city: City) -> None:
    """Write data/<city>/twin/, which holds only twin.json unless the twin is enabled."""
    if city.params.tracking.twin.enabled:
        from pathskel.pipeline.twin import make_twin  # takes seconds, and most cities have no twin

        write_json(city.data("twin") / "twin.json", {"enabled": True, **make_twin(city)})
    else:
        remove_twin(city)
        write_json(city.data("twin") / "twin.json", {"enabled": False})
