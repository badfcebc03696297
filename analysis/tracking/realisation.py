"""Routes with their channel and all random draws, which are the same for every policy."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from pathskel.analysis.channel import defaults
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
from pathskel.analysis.tracking.segments import RouteSegments, read_segments, traced_routes
from pathskel.analysis.tracking.skeletons import Skeletons, blank_skeletons, put_skeletons
from pathskel.analysis.tracking.sources import PathSource
from pathskel.common.arrays import Complexes, Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.dataset.read.arrays import PathArrays
from pathskel.dataset.read.dataset import Dataset

POSITION_ERROR_MEMORY_M = 10.0


class RandomStream(IntEnum):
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
    noise_seed: int = defaults.SEED
    position_error_m: float = defaults.POSITION_ERROR_M
    skeleton_size: int | None = None
    """None: the dataset's."""
    grid_stride: int = 1
    """The database keeps every so many rows and columns of the dataset's grid."""


@dataclass(frozen=True, kw_only=True)
class ChannelRealisation:
    """N route segments of S steps. A segment's draws depend on the seeds and on it alone."""

    segments: RouteSegments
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


def draw_realisation(
    dataset: Dataset,
    conditions: Conditions,
    roles: Collection[str] = ("train", "test"),
    database: GridDatabase | None = None,
) -> ChannelRealisation:
    """Draw the channel along the fully traced routes of these roles.

    Passing another realisation's `database` saves reading it again.
    """
    route_ids, _ = traced_routes(dataset, roles)
    segments = read_segments(dataset, route_ids)
    size = conditions.skeleton_size or dataset.manifest["params"]["skeleton"]["size"]
    source = PathSource(dataset, conditions.propagation, size)
    if database is None:
        serving = sorted(int(site) for site in dataset.points["serving_site_id"].dropna().unique())
        database = source.database(serving).coarsened(conditions.grid_stride)

    count, steps = segments.active.shape
    shape = (count, steps, max(1, dataset.manifest["statistics"]["most_paths"]))
    channel = Channel(*(np.zeros(shape, kind) for kind in (np.complex64, np.float32, np.float32)))
    exact = blank_skeletons(count, steps, size)
    pilot_noise = np.zeros((count, steps, size), np.complex64)
    reported_m = np.stack([segments.x_m, segments.y_m], axis=-1)
    for site_id in np.unique(segments.site_id).tolist():
        served = segments.active & (segments.site_id == site_id)[:, None]
        put_skeletons(exact, served, source.skeletons(site_id, segments.point_id[served]))
        site_paths = source.paths(site_id, segments.point_id[served])
        segment_of_link = np.nonzero(served)[0]
        for segment in np.unique(segment_of_link).tolist():
            paths, at = site_paths[segment_of_link == segment], (segment, segments.active[segment])
            channel.gain[at] = _path_gains(paths, segments, segment, source)
            channel.tx_sine[at] = sine_of(paths.aod_azimuth_deg, segments.boresight_deg[segment])
            channel.rx_sine[at] = sine_of(paths.aoa_azimuth_deg, segments.heading_deg[at][:, None])
            rng = segment_generator(conditions.noise_seed, RandomStream.PILOTS, segments, segment)
            pilot_noise[at] = complex_normal(rng, (size, len(paths))).T
            rng = segment_generator(conditions.noise_seed, RandomStream.POSITION, segments, segment)
            drift = position_drift(rng, steps, dataset.route_spacing_m)
            reported_m[segment] += conditions.position_error_m * drift
    return ChannelRealisation(
        segments=segments,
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


def segment_generator(
    seed: int, stream: RandomStream, segments: RouteSegments, segment: int
) -> np.random.Generator:
    """One kind of draws of one segment, seeded by its route and its first step."""
    return np.random.default_rng(
        [seed, stream, segments.route_id[segment], segments.step[segment, 0]]
    )


def _path_gains(
    paths: PathArrays, segments: RouteSegments, segment: int, source: PathSource
) -> Complexes:
    model, frequency_hz = source.propagation, source.dataset.frequency_hz
    at = (segment, segments.active[segment])
    travelled_m = segments.step[at] * source.dataset.route_spacing_m
    gain_db = paths.gain_db
    if model.blockers_per_m2 > 0:
        gain_db = gain_db - model.blocker_loss_db * blocked_paths(
            segment_generator(model.seed, RandomStream.BLOCKERS, segments, segment),
            model.blockers_per_m2,
            np.column_stack([segments.x_m[at], segments.y_m[at]]),
            travelled_m / (model.speed_km_per_h / 3.6),
            paths.aoa_azimuth_deg,
            paths.aoa_zenith_deg,
            float(source.dataset.points["z_m"].iloc[segments.point_id[segment, 0]]),
        )
    if model.fading == "traced":
        fading = traced_fading(paths, frequency_hz)
    else:
        fading = rayleigh_fading(
            segment_generator(model.seed, RandomStream.FADING, segments, segment),
            paths.aoa_azimuth_deg - segments.heading_deg[at][:, None],
            travelled_m * frequency_hz / SPEED_OF_LIGHT_M_PER_S,
        )
    return np.where(paths.valid, 10 ** (gain_db / 20) * fading, 0)
