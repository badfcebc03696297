"""A dataset's channel statistics, put together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pathskel.common.checks import check_number, check_type
from pathskel.dataset.describe.figures import draw_figures
from pathskel.dataset.describe.links import (
    STREET_WITHIN_M,
    along_streets,
    grid_links,
    in_courtyards,
    with_spreads,
)
from pathskel.dataset.describe.references import (
    CARRIERS_HZ,
    NEAREST_M,
    NYU_CARRIERS_HZ,
    POINT_HEIGHTS_M,
    SITE_HEIGHTS_M,
)
from pathskel.dataset.describe.table import tabulate, verdict
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.effects import effects_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChannelStatistics:
    """What `channel_statistics` returns. docs/validation.md defines each statistic.

    Attributes:
        table: A row for each sight ("los" or "nlos") and statistic, such as "exponent". The column
            `dataset` has its values, and `tr38901`, `nyusim` and `manhattan` those of the
            references that apply. NaN stands for no value.
        links: A row for each link that was counted, with its distances, `path_loss_db`, spreads
            and `k_factor_db`. These are NaN on a dark link, which has no path.
        verdict: One sentence on where the dataset departs from TR 38.901, and what to change.
        notes: Sentences on which links were counted, and on those that were set apart.
        frequency_hz: The dataset's carrier.
        gain_floor_db: The gain below which a link is dark.
    """

    table: pd.DataFrame
    links: pd.DataFrame
    verdict: str
    notes: list[str]
    frequency_hz: float
    gain_floor_db: float

    def __repr__(self) -> str:
        return f"<ChannelStatistics of {len(self.links):,} links: {self.verdict}>"

    def figures(self) -> dict[str, Figure]:
        """The report's figures, "path_loss" and "spreads", to save with their `savefig`."""
        return draw_figures(self)


def channel_statistics(
    dataset: Dataset, *, max_distance_m: float | None = None
) -> ChannelStatistics:
    """Path loss, dark links, spreads and K-factor along the streets, beside published fits.

    It counts the links to grid points within 3 m of a street, outside courtyards and at least 10 m
    from the site. For a drone, it counts all grid points. Antennas are isotropic.

    Args:
        dataset: An opened dataset.
        max_distance_m: Count only links up to this long, along the ground. By default, all.

    Returns:
        The statistics, with and without a line of sight.

    Raises:
        PathskelError: If `max_distance_m` is not above 10.
    """
    check_type("dataset", dataset, Dataset, "open it with pathskel.dataset.load")
    if max_distance_m is not None:
        check_number("max_distance_m", max_distance_m, above=NEAREST_M)
    points = dataset.points[dataset.points["grid_id"].notna()]
    height_m = float(points["z_m"].median())
    # Sectors of one mast have the same paths.
    masts = dataset.sites.drop_duplicates(["x_m", "y_m", "z_m"])
    usual = masts["z_m"].between(*SITE_HEIGHTS_M)
    objection = _objection(dataset.frequency_hz, height_m, bool(usual.any()))

    places = pd.Series("", dataset.points["point_id"])
    if height_m > POINT_HEIGHTS_M[1]:
        counted = "grid points"
        places[points["point_id"]] = counted
    else:
        counted = f"grid points within {STREET_WITHIN_M:g} m of a street"
        places[points["point_id"]] = np.select(
            [in_courtyards(dataset, points), along_streets(dataset, points)],
            ["in courtyards", counted],
            "on other open ground",
        )
    site_ids = masts["site_id"] if objection else masts["site_id"][usual]
    links, apart = _read(dataset, site_ids.tolist(), places, counted, max_distance_m or np.inf)

    floor_db = dataset.manifest["trace"]["gain_floor_db"]
    reach = f"{NEAREST_M:g} m or more"
    if max_distance_m:
        reach = f"{NEAREST_M:g} to {max_distance_m:g} m"
    notes = [
        f"Counted are {len(links):,} links to {counted}, {reach} from their site. A dark link has "
        f"no path above −{-floor_db:g} dB, and is left out of the fits and the medians.",
        *apart,
    ]
    if left_out := len(masts) - len(site_ids):
        low_m, high_m = SITE_HEIGHTS_M
        notes.append(
            f"Left out are {left_out} of {len(masts)} masts, which are not from {low_m:g} to "
            f"{high_m:g} m high, as the references require."
        )
    effects = effects_of(dataset.manifest)
    if effects.polarised:
        notes.append("Both ends are taken to be vertically polarised.")
    if effects.foliage_db_per_m:
        notes.append("A line of sight may pass through trees, whose loss counts in its statistics.")
    if links["truncated"].any():
        notes.append(
            f"Of the counted links, {links['truncated'].mean():.1%} are truncated to "
            f"{dataset.manifest['trace']['max_paths']} paths, so their spreads lack the rest."
        )
    if not objection and not NYU_CARRIERS_HZ[0] <= dataset.frequency_hz <= NYU_CARRIERS_HZ[1]:
        notes.append("NYUSIM's fits were measured at 28 to 73 GHz, and are extrapolated here.")
    table = tabulate(links, dataset.frequency_hz, floor_db, with_references=not objection)
    return ChannelStatistics(
        table=table,
        links=links,
        verdict=objection or verdict(dataset, table, links),
        notes=notes,
        frequency_hz=dataset.frequency_hz,
        gain_floor_db=floor_db,
    )


def _objection(frequency_hz: float, point_height_m: float, has_usual_site: bool) -> str | None:
    """Why the references say nothing of this dataset, if so."""
    if not POINT_HEIGHTS_M[0] <= point_height_m <= POINT_HEIGHTS_M[1]:
        cause = f"users on the ground, and these points are {point_height_m:g} m up"
    elif not has_usual_site:
        cause = "sites from {:g} to {:g} m high, and this dataset has none".format(*SITE_HEIGHTS_M)
    elif not CARRIERS_HZ[0] <= frequency_hz <= CARRIERS_HZ[1]:
        low_ghz, high_ghz, own_ghz = (hz / 1e9 for hz in (*CARRIERS_HZ, frequency_hz))
        cause = f"{low_ghz:g} to {high_ghz:g} GHz, and this carrier is {own_ghz:g} GHz"
    else:
        return None
    return f"TR 38.901 UMi and NYU's fits do not apply here: they are for {cause}."


def _read(
    dataset: Dataset, site_ids: list[int], places: "pd.Series[str]", counted: str, most_m: float
) -> tuple[pd.DataFrame, list[str]]:
    """The links to the place `counted`, and a sentence on the links to each other place."""
    kept, tallies = [], []
    for site_id in site_ids:
        links = grid_links(dataset, site_id)
        links = links[links["ground_distance_m"].between(NEAREST_M, most_m)]
        place = places.to_numpy()[links["point_id"]]
        kept.append(with_spreads(dataset, site_id, links[place == counted]))
        tallies.append(links["path_loss_db"].isna().groupby(place).agg(["size", "sum"]))
    totals = pd.concat(tallies).groupby(level=0).sum().drop(counted, errors="ignore")
    return pd.concat(kept, ignore_index=True), [
        f"Set apart are {count:,} links to points {place}, of which {dark / count:.1%} are dark."
        for place, count, dark in totals.itertuples()
    ]
