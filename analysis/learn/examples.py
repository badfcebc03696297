"""The cells to learn from and to score on, and the best beam pair of a user in each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.channel.ranking import strongest_first
from pathskel.analysis.learn.users import Users
from pathskel.analysis.tracking.simulation.skeletons import (
    Skeletons,
    blank_skeletons,
    put_skeletons,
)
from pathskel.analysis.tracking.simulation.sources import PathSource
from pathskel.common.arrays import Floats, Ints
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

# A route keeps its site for a while after another has become stronger, so two are learnt.
_SITES_PER_CELL = {"train": 2, "validation": 1, "test": 1}


@dataclass(frozen=True)
class Examples:
    """Users in the cells of some links. `link` (N,) is each user's row in `paths` (links, P)."""

    users: Users
    link: Ints
    paths: Skeletons

    def powers(self, radio: Radio) -> Iterator[tuple[Users, Floats]]:
        """Some users at a time, with the mean power of every pair: (users, tx × rx beams)."""
        for rows in self.users.parts(radio.codebooks()):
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
