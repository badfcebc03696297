"""The chain solver: beams find the paths on all cores, and Sionna computes their fields."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pathskel.raytrace.solvers.chain.job import make_job
from pathskel.raytrace.solvers.chain.records import *
from pathskel.raytrace.solvers.chain.search import search
from pathskel.raytrace.solvers.chain.shortlist import merge, unpack
from pathskel.raytrace.solvers.chain.world import make_world
from pathskel.raytrace.solvers.ranking import FoundPaths, rank_paths
from pathskel.raytrace.solvers.surfaces import read_surfaces
from pathskel.raytrace.solvers.types import DIFFRACTION, Floats, TracedPaths, TraceSettings

if TYPE_CHECKING:
    from pathskel.raytrace.solvers.chain.fields import Fields


class ChainSolver:
    def __init__(self, scene_folder: Path, settings: TraceSettings) -> None:
        self._folder = scene_folder
        self._settings = settings
        self._surfaces = read_surfaces(scene_folder)
        self._world = make_world(self._surfaces, diffraction=settings.diffraction)

    @cached_property
    def _fields(self) -> "Fields":
        from pathskel.raytrace.solvers.chain.fields import Fields

        return Fields(self._folder, self._surfaces)

    def _search(self, job, capacity):
        depth = max(job.max_depth, 1)
        n = len(job.points)
        threads = len(os.sched_getaffinity(0))
        lists = [
            Shortlists(
                np.zeros(n, np.int64),
                np.empty((n, capacity), ENTRY),
                np.empty((n, capacity, depth), STEP),
            )
            for _ in range(threads)
        ]

        def work(own, kind, sectors):
            stacks = Stacks(
                np.zeros(1 << 17, BEAM), np.empty(1 << 20, STATE), np.zeros(2, np.int64)
            )
            draft = Draft(
                np.zeros(depth, np.int64), np.zeros(depth + 2, STEP), np.zeros(depth, STEP)
            )
            for sector in sectors:
                search(self._world, job, own, stacks, draft, kind, sector)

        with ThreadPoolExecutor(threads) as pool:
            for kind in (DIRECT, SEEKING)[: 1 + self._settings.diffraction]:
                sectors = iter(list(pairwise((0.1 + np.linspace(0, 2 * np.pi, 33)).tolist())))
                for f in [pool.submit(work, own, kind, sectors) for own in lists]:
                    f.result()
                for own in lists[1:]:
                    merge(job.points, own, lists[0])
        return lists[0]

    def trace(self, site_m: Floats, points_m: Floats) -> TracedPaths:
        site_m, points_m = np.array(site_m, np.float64), np.array(points_m, np.float64, order="C")
        world = self._world
        job = make_job(world, site_m, points_m, self._settings)
        lists = self._search(job, self._settings.max_paths + 3)
        count, depth = lists.counts.sum(), lists.steps.shape[2]
        length_m, ends = np.empty(count), np.empty((count, 2, 3))
        letters, surfaces = (
            np.zeros((count, depth), np.uint8),
            np.full((count, depth), -1, np.int32),
        )
        positions_m = np.zeros((count, depth, 3), np.float32)
        unpack(world, job.site, points_m, lists, length_m, ends, letters, surfaces, positions_m)
        point_index = np.arange(len(points_m), dtype=np.int32).repeat(lists.counts)
        coefficient = np.zeros(count, np.complex64)
        targets = points_m.astype(np.float32)[point_index]
        rows, at = np.nonzero(letters == DIFFRACTION)
        plain = np.ones(count, bool)
        plain[rows] = False
        if len(rows):
            w = world.wedges[surfaces[rows, at]]
            v = lambda names: np.column_stack([w[n] for n in names.split()])
            back = (
                np.where((at > 0)[:, None], positions_m[rows, at - 1], site_m)
                - positions_m[rows, at]
            )
            a, b, e = v("ax ay az"), v("bx by bz"), v("ex ey ez")
            first = (back * (a - b)).sum(axis=1) >= 0
            surfaces[rows, at] = np.where(first, w["triangle"], w["other"])
            wedges = np.stack(
                [np.where(first[:, None], e, -e), np.where(first[:, None], b, a)], axis=1
            )
            coefficient[rows] = self._fields.coefficients(
                site_m, targets[rows], letters[rows], surfaces[rows], positions_m[rows], wedges
            )
        if plain.any():
            rows = plain if len(rows) else slice(None)
            coefficient[rows] = self._fields.coefficients(
                site_m, targets[rows], letters[rows], surfaces[rows], positions_m[rows], None
            )
        angles = np.stack(
            [
                np.arctan2(ends[..., 1], ends[..., 0]),
                np.arctan2(np.hypot(ends[..., 0], ends[..., 1]), ends[..., 2]),
            ],
            axis=2,
        )
        found = FoundPaths(
            point_index=point_index,
            coefficient=coefficient,
            length_m=length_m,
            angles_deg=np.degrees(angles).reshape(-1, 4).astype(np.float32),
            interactions=letters,
            materials=np.append(self._surfaces.material, 0).astype(np.uint8)[surfaces],
            positions_m=positions_m,
        )
        self.debug = (lists, found)
        return rank_paths(found, job.los, self._surfaces.material_names, self._settings)
