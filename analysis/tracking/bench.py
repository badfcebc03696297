"""A bench: routes with their channel and all random draws, the same for every policy."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.channel.blockers import blocked_paths
from pathskel.analysis.channel.links import Channel
from pathskel.analysis.channel.propagation import (
    Propagation,
    complex_normal,
    rayleigh_fading,
    traced_fading,
)
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.skeletons import Skeletons, blank_skeletons, put_skeletons
from pathskel.analysis.tracking.sources import Source
from pathskel.analysis.tracking.walks import Walks, read_walks, traced_routes
from pathskel.common.arrays import Complexes, Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.dataset.read.arrays import PathArrays
from pathskel.dataset.read.dataset import Dataset

POSITION_ERROR_MEMORY_M = 10.0


class Stream(IntEnum):
    """Keeps the kinds of draws apart when two seeds are equal."""

    FADING = 1
    BLOCKERS = 2
    PILOTS = 3
    POSITION = 4
    SWEEPS = 5


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """Everything but the dataset that decides a policy's score."""

    radio: Radio = field(default_factory=Radio)
    propagation: Propagation = field(default_factory=Propagation)
    noise_seed: int = 1
    position_error_m: float = 0.0
    skeleton_size: int | None = None
    """None: the dataset's."""
    grid_stride: int = 1
    """The database keeps every so many rows and columns of the dataset's grid."""


@dataclass(frozen=True, kw_only=True)
class Bench:
    """N walks of S steps. A walk's draws depend on the seeds and its route, not on other walks."""

    walks: Walks
    channel: Channel
    """(N, S, P)"""
    exact: Skeletons
    pilot_noise: Complexes
    """Both (N, S, L)."""
    reported_m: Floats
    """(N, S, 2)"""
    database: GridDatabase
    radio: Radio
    noise_seed: int


def load_bench(
    dataset: Dataset,
    conditions: Conditions,
    roles: Collection[str] = ("train", "test"),
    database: GridDatabase | None = None,
) -> Bench:
    """Draw the channel along the fully traced routes of these roles.

    Passing another bench's `database` saves reading it again.
    """
    route_ids, _ = traced_routes(dataset, roles)
    walks = read_walks(dataset, route_ids)
    size = conditions.skeleton_size or dataset.manifest["params"]["skeleton"]["size"]
    source = Source(dataset, conditions.propagation, size)
    if database is None:
        serving = sorted(int(site) for site in dataset.points["serving_site_id"].dropna().unique())
        database = source.database(serving).coarsened(conditions.grid_stride)

    count, steps = walks.active.shape
    shape = (count, steps, max(1, dataset.manifest["statistics"]["most_paths"]))
    channel = Channel(*(np.zeros(shape, kind) for kind in (np.complex64, np.float32, np.float32)))
    exact = blank_skeletons(count, steps, size)
    pilot_noise = np.zeros((count, steps, size), np.complex64)
    reported_m = np.stack([walks.x_m, walks.y_m], axis=-1)
    for site_id in np.unique(walks.site_id).tolist():
        served = walks.active & (walks.site_id == site_id)[:, None]
        put_skeletons(exact, served, source.skeletons(site_id, walks.point_id[served]))
        site_paths = source.paths(site_id, walks.point_id[served])
        walk_of_link = np.nonzero(served)[0]
        for walk in np.unique(walk_of_link).tolist():
            paths, at = site_paths[walk_of_link == walk], (walk, walks.active[walk])
            channel.gain[at] = _path_gains(paths, walks, walk, source)
            channel.tx_sine[at] = sine_of(paths.aod_azimuth_deg, walks.boresight_deg[walk])
            channel.rx_sine[at] = sine_of(paths.aoa_azimuth_deg, walks.heading_deg[at][:, None])
            rng = _generator(conditions.noise_seed, Stream.PILOTS, walks, walk)
            pilot_noise[at] = complex_normal(rng, (size, len(paths))).T
            rng = _generator(conditions.noise_seed, Stream.POSITION, walks, walk)
            drift = position_drift(rng, steps, dataset.route_spacing_m)
            reported_m[walk] += conditions.position_error_m * drift
    return Bench(
        walks=walks,
        channel=channel,
        exact=exact,
        pilot_noise=pilot_noise,
        reported_m=reported_m,
        database=database,
        radio=conditions.radio,
        noise_seed=conditions.noise_seed,
    )


def position_drift(rng: np.random.Generator, steps: int, spacing_m: float) -> Floats:
    """A Gauss-Markov error (steps, 2) of RMS length 1, which wanders as a satellite fix does."""
    kept = np.exp(-spacing_m / POSITION_ERROR_MEMORY_M)
    drift = rng.normal(0, 0.5**0.5, (steps, 2))
    for step in range(1, steps):
        drift[step] = kept * drift[step - 1] + np.sqrt(1 - kept**2) * drift[step]
    return drift


def _generator(seed: int, stream: Stream, walks: Walks, walk: int) -> np.random.Generator:
    return np.random.default_rng([seed, stream, walks.route_id[walk], walks.step[walk, 0]])


def _path_gains(paths: PathArrays, walks: Walks, walk: int, source: Source) -> Complexes:
    model, frequency_hz = source.propagation, source.dataset.frequency_hz
    at = (walk, walks.active[walk])
    walked_m = walks.step[at] * source.dataset.route_spacing_m
    gain_db = paths.gain_db
    if model.blockers_per_m2 > 0:
        gain_db = gain_db - model.blocker_loss_db * blocked_paths(
            _generator(model.seed, Stream.BLOCKERS, walks, walk),
            model.blockers_per_m2,
            np.column_stack([walks.x_m[at], walks.y_m[at]]),
            walked_m / (model.speed_km_per_h / 3.6),
            paths.aoa_azimuth_deg,
            paths.aoa_zenith_deg,
        )
    if model.fading == "traced":
        fading = traced_fading(paths, frequency_hz)
    else:
        fading = rayleigh_fading(
            _generator(model.seed, Stream.FADING, walks, walk),
            paths.aoa_azimuth_deg - walks.heading_deg[at][:, None],
            walked_m * frequency_hz / SPEED_OF_LIGHT_M_PER_S,
        )
    return np.where(paths.valid, 10 ** (gain_db / 20) * fading, 0)
