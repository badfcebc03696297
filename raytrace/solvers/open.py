"""Choosing a solver."""

from pathlib import Path

from pathskel.raytrace.fields.types import Solver, TraceSettings


def open_solver(scene_folder: Path, settings: TraceSettings) -> Solver:
    """Load a scene folder, as `write_scene` writes it, into the solver that `settings` names."""
    # Imported late: Sionna and numba take seconds to load.
    if settings.solver == "reference":
        from pathskel.raytrace.solvers.reference import ReferenceSolver

        return ReferenceSolver(scene_folder, settings)
    from pathskel.raytrace.solvers.chain import ChainSolver

    return ChainSolver(scene_folder, settings)
