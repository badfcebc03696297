"""Channel realisations written down by hand, for tests of policies."""

import numpy as np

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.channel.links import Channel
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.segments import RouteSegments
from pathskel.analysis.tracking.skeletons import Skeletons, blank_skeletons


def at_sine(sine):
    """The azimuth with this sine, for the arrays of `straight_street`, which both face east."""
    return float(np.degrees(np.arcsin(sine)))


def skeletons_of(links, size):
    """Skeletons (links, size) from lists of (departure, arrival, gain in dB)."""
    made = blank_skeletons(len(links), size)
    for row, paths in enumerate(links):
        for place, (aod_deg, aoa_deg, gain_db) in enumerate(paths[:size]):
            made.aod_azimuth_deg[row, place] = aod_deg
            made.aoa_azimuth_deg[row, place] = aoa_deg
            made.gain_db[row, place] = gain_db
    return made


def straight_street(links, *, size=2, radio=None):
    """One user who walks east from the origin, a metre a step, with no fading and no noise.

    `links` lists each step's paths, strongest first. The database has a 1 m cell for each step.
    """
    steps = len(links)
    paths = skeletons_of(links, max(1, *map(len, links)))[None]
    x_m = np.arange(steps, dtype=float)[None]
    entries = np.zeros((1, steps, steps), np.int32)
    entries[0, 0] = 1 + np.arange(steps)
    segments = RouteSegments(
        route_id=np.array([0]),
        role=np.array(["train"]),
        site_id=np.array([0]),
        site_x_m=np.array([-30.0]),
        site_y_m=np.array([0.0]),
        boresight_deg=np.array([0.0]),
        active=np.ones((1, steps), bool),
        step=np.arange(steps)[None],
        point_id=np.arange(steps)[None],
        x_m=x_m,
        y_m=0 * x_m,
        heading_deg=0 * x_m,
    )
    return ChannelRealisation(
        segments=segments,
        channel=Channel(
            np.sqrt(paths.power).astype(np.complex64),
            sine_of(paths.aod_azimuth_deg, 0.0),
            sine_of(paths.aoa_azimuth_deg, 0.0),
        ),
        exact=skeletons_of(links, size)[None],
        pilot_noise=np.zeros((1, steps, size), np.complex64),
        reported_m=np.stack([x_m, 0 * x_m], axis=-1),
        database=GridDatabase(skeletons_of([[], *links], size), entries, 1.0, 0.0),
        radio=radio or Radio(),
        noise_seed=1,
    )


def aligned_rate_bps(gain_db):
    """Table I by hand: 30 dBm, 8 × 8 antennas, 500 MHz and -174 dBm/Hz."""
    snr_db = 30 + gain_db + 10 * np.log10(64) + 174 - 10 * np.log10(500e6)
    return 500e6 * np.log2(1 + 10 ** (snr_db / 10))


def one_beam(aod_deg, aoa_deg, users=1):
    return Skeletons(*(np.full((users, 1), value) for value in (aod_deg, aoa_deg, np.nan)))
