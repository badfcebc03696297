"""The cells to learn from and to score on, and the best beam pair of a user in each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.channel.ranking import strongest_first
from pathskel.analysis.tracking.skeletons import Skeletons, blank_skeletons, put_skeletons
from pathskel.analysis.tracking.sources import PathSource
from pathskel.common.arrays import Floats, Ints
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

# A route keeps its site for a while after another has become stronger, so two are learnt.
_SITES_PER_CELL = {"train": 2, "validation": 1, "test": 1}
_PAIRS_AT_ONCE = 2**19


@dataclass(frozen=True, kw_only=True)
class Users:
    """All that a predictor is told, (N,). The user's array faces `heading_deg`."""

    site_id: Ints
    site_x_m: Floats
    site_y_m: Floats
    boresight_deg: Floats
    x_m: Floats
    y_m: Floats
    heading_deg: Floats

    def __len__(self) -> int:
        return len(self.site_id)

    def __getitem__(self, rows: Any) -> "Users":
        return Users(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def bearing_deg(self) -> Floats:
        """The azimuth of the straight line from the site to the user."""
        return np.asarray(
            np.degrees(np.arctan2(self.y_m - self.site_y_m, self.x_m - self.site_x_m))
        )

    @property
    def inputs(self) -> Floats:
        """For the network, (N, 6): the site, the offset from it, and three azimuths in radians."""
        east_m, north_m = self.x_m - self.site_x_m, self.y_m - self.site_y_m
        angles_rad = np.radians([self.bearing_deg, self.boresight_deg, self.heading_deg])
        return np.column_stack([self.site_id, east_m, north_m, *angles_rad]).astype(np.float32)


Predictor = Callable[[Users], Floats]
"""Gives each user a merit of 0 or more for every codebook pair: (N, tx beams, rx beams)."""


@dataclass(frozen=True)
class Examples:
    """Users in the cells of some links. `link` (N,) is each user's row in `paths` (links, P)."""

    users: Users
    link: Ints
    paths: Skeletons

    def powers(self, radio: Radio) -> Iterator[tuple[Users, Floats]]:
        """Some users at a time, with the mean power of every pair: (users, tx × rx beams)."""
        for rows in in_parts(len(self.users), radio):
            power = pair_power(radio, self.users[rows], self.paths[self.link[rows]])
            yield self.users[rows], power.reshape(len(power), -1)

    def best_pairs(self, radio: Radio) -> Ints:
        """The index of each user's best transmit beam and receive beam, (N, 2)."""
        best = np.concatenate([power.argmax(axis=1) for _, power in self.powers(radio)])
        return np.column_stack(np.divmod(best, len(radio.codebooks()[1])))

    def labelled(self, radio: Radio) -> Floats:
        """(N, 10): `Users.inputs`, the best pair's sines, and the strongest path's azimuths."""
        strongest = self.paths[self.link, self.paths.power.argmax(axis=1)[self.link]]
        sines = map(np.take, radio.codebooks(), self.best_pairs(radio).T)
        azimuths_rad = np.radians([strongest.aod_azimuth_deg, strongest.aoa_azimuth_deg])
        return np.column_stack([self.users.inputs, *sines, *azimuths_rad]).astype(np.float32)


def in_parts(users: int, radio: Radio) -> Iterator[slice]:
    """Rows of so few users that a number for each of their pairs takes little memory."""
    tx_beams, rx_beams = radio.codebooks()
    at_once = max(1, _PAIRS_AT_ONCE // (len(tx_beams) * len(rx_beams)))
    return (slice(start, start + at_once) for start in range(0, users, at_once))


def pair_power(radio: Radio, users: Users, paths: Skeletons) -> Floats:
    """The mean power that each user gets from `paths` (N, P) with every codebook pair."""
    return radio.codebook_power(
        paths.gain_db,
        sine_of(paths.aod_azimuth_deg, users.boresight_deg[:, None]),
        sine_of(paths.aoa_azimuth_deg, users.heading_deg[:, None]),
    )


def split_links(dataset: Dataset, split: str) -> pd.DataFrame:
    """The links from the grid cells of a split to their strongest sites, by site and point.

    Of the sectors at one position, which have the same paths, the one that faces the cell counts.
    """
    links = dataset.read("links", split=split, columns=["site_id", "point_id", "total_gain_db"])
    links = links[links["point_id"].isin(dataset.points.index[dataset.points["kind"] == "grid"])]
    links = strongest_first(dataset, links.dropna())
    position = dataset.sites.groupby(["x_m", "y_m", "z_m"]).ngroup().to_numpy()
    links = links[~links.assign(at=position[links["site_id"]]).duplicated(["point_id", "at"])]
    links = links.groupby("point_id").head(_SITES_PER_CELL[split])
    return links.sort_values(["site_id", "point_id"])


def draw_examples(
    source: PathSource, links: pd.DataFrame, headings: int, rng: np.random.Generator
) -> Examples:
    """`headings` users for each link, evenly around the compass from a random start."""
    dataset = source.dataset
    site_id, point_id = (links[name].to_numpy(np.int64) for name in ("site_id", "point_id"))
    paths = blank_skeletons(len(links), dataset.manifest["statistics"]["most_paths"])
    with progress("Reading cells", len(links)) as advance:
        for site in np.unique(site_id).tolist():
            read = source.paths(site, point_id[site_id == site])
            found = Skeletons(read.aod_azimuth_deg, read.aoa_azimuth_deg, read.gain_db)
            put_skeletons(paths, site_id == site, found)
            advance(len(read))

    link = np.repeat(np.arange(len(links)), headings)
    turns = (rng.random((len(links), 1)) + np.arange(headings) / headings).ravel()
    sites, points = dataset.sites.iloc[site_id[link]], dataset.points.iloc[point_id[link]]
    users = Users(
        site_id=site_id[link],
        site_x_m=sites["x_m"].to_numpy(),
        site_y_m=sites["y_m"].to_numpy(),
        boresight_deg=sites["boresight_deg"].to_numpy(),
        x_m=points["x_m"].to_numpy(),
        y_m=points["y_m"].to_numpy(),
        heading_deg=360 * turns % 360 - 180,
    )
    return Examples(users, link, paths)
