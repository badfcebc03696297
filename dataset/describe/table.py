"""The statistics of many links, each beside what the references give for the same links."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pathskel.common.arrays import Floats
from pathskel.dataset.describe.links import SPREADS
from pathskel.dataset.describe.references import (
    TITLES,
    UMI_K_FACTOR_DB,
    UMI_SHADOWING_DB,
    CloseIn,
    los_probabilities,
    nyu_fits,
    umi_loss_db,
    umi_spread,
)

SIGHTS = {"los": "With a line of sight", "nlos": "Without a line of sight"}
LABELS = {
    "links": "Links",
    "share": "Share of all links",
    "dark_share": "Dark links",
    "exponent": "Close-in exponent",
    "shadowing_db": "Shadowing σ (dB)",
    "within_2_sigma_share": "Links within 2σ of TR 38.901's loss",
    "too_strong_share": "Links over 2σ stronger than that",
    "delay_spread_ns": "Median delay spread (ns)",
    "aoa_azimuth_spread_deg": "Median azimuth spread of arrival (°)",
    "aod_azimuth_spread_deg": "Median azimuth spread of departure (°)",
    "aoa_zenith_spread_deg": "Median zenith spread of arrival (°)",
    "aod_zenith_spread_deg": "Median zenith spread of departure (°)",
    "k_factor_db": "Median K-factor (dB)",
}

Column = dict[str, float]  # by the keys of LABELS


def tabulate(
    links: pd.DataFrame, frequency_hz: float, gain_floor_db: float, *, with_references: bool
) -> pd.DataFrame:
    """`ChannelStatistics.table` for these links, which may be pooled from several datasets."""
    probabilities = los_probabilities(links["ground_distance_m"]) if with_references else {}
    parts = {}
    for sight in SIGHTS:
        los = sight == "los"
        some = links[links["los"] == los]
        columns = {
            "dataset": {"links": len(some)} | (_own(some, frequency_hz) if len(some) else {})
        }
        if with_references and len(some):
            umi_db = umi_loss_db(some, los, frequency_hz)
            columns["dataset"] |= _against_umi(some, los, umi_db)
            columns |= _references(some, los, umi_db, frequency_hz, gain_floor_db)
        if len(links):
            columns["dataset"]["share"] = len(some) / len(links)
            for source, chance in probabilities.items():
                columns.setdefault(source, {})["share"] = float(
                    np.mean(chance if los else 1 - chance)
                )
        parts[sight] = pd.DataFrame(columns, list(LABELS), dtype=float)
    table = pd.concat(parts, names=["sight", "statistic"])
    return table[[source for source in ("dataset", *TITLES) if source in table]]


def _own(links: pd.DataFrame, frequency_hz: float) -> Column:
    lit = links[links["path_loss_db"].notna()]
    fit = CloseIn.fit(lit["distance_m"], lit["path_loss_db"], frequency_hz)
    return {
        "dark_share": 1 - len(lit) / len(links),
        "exponent": fit.exponent,
        "shadowing_db": fit.shadowing_db,
        **{name: lit[name].median() for name in (*SPREADS, "k_factor_db") if len(lit)},
    }


def _against_umi(links: pd.DataFrame, los: bool, umi_db: Floats) -> Column:
    """A dark link is neither within 2σ nor too strong."""
    sigmas = (links["path_loss_db"] - umi_db) / UMI_SHADOWING_DB[los]
    return {
        "within_2_sigma_share": (sigmas.abs() <= 2).mean(),
        "too_strong_share": (sigmas < -2).mean(),
    }


def _references(
    links: pd.DataFrame, los: bool, umi_db: Floats, frequency_hz: float, gain_floor_db: float
) -> dict[str, Column]:
    distance_m = links["distance_m"]
    umi = CloseIn(CloseIn.fit(distance_m, umi_db, frequency_hz).exponent, UMI_SHADOWING_DB[los])
    columns = {}
    for source, fit in {"tr38901": umi, **nyu_fits(los, frequency_hz)}.items():
        loss_db = umi_db if fit is umi else fit.loss_db(distance_m, frequency_hz)
        columns[source] = {
            "dark_share": float(_normal_cdf((loss_db + gain_floor_db) / fit.shadowing_db).mean()),
            "exponent": fit.exponent,
            "shadowing_db": fit.shadowing_db,
        }
    floor_sigmas = -(umi_db + gain_floor_db) / umi.shadowing_db  # a weaker link is dark
    columns["tr38901"] |= {
        "within_2_sigma_share": float(
            _normal_cdf(floor_sigmas.clip(-2, 2)).mean() - _normal_cdf(-2)
        ),
        "too_strong_share": float(_normal_cdf(floor_sigmas.clip(max=-2)).mean()),
        **{name: umi_spread(links, name, los, frequency_hz)[0] for name in SPREADS},
        "k_factor_db": UMI_K_FACTOR_DB[0] if los else np.nan,
    }
    return columns


def as_metrics(table: pd.DataFrame) -> dict[str, float | None]:
    """Keys such as `channel_nlos_exponent` and, for a reference, `channel_nlos_exponent_nyusim`."""
    return {
        "_".join(["channel", *key, source]).removesuffix("_dataset"): (
            (int(value) if key[1] == "links" else round(value, 4)) if np.isfinite(value) else None
        )
        for key, row in zip(table.index, table.to_numpy().tolist(), strict=True)
        for source, value in zip(table.columns, row, strict=True)
        if source == "dataset" or not np.isnan(value)
    }


def worded(table: pd.DataFrame) -> dict[str, tuple[list[str], list[list[str]]]]:
    """The heads and the rows of a table for people, under the title of each sight."""
    tables = {}
    for sight, title in SIGHTS.items():
        part = pd.DataFrame(table.loc[sight]).dropna(how="all").dropna(axis="columns", how="all")
        heads = ["Statistic", *(TITLES.get(source, "This dataset") for source in part.columns)]
        tables[title] = (
            heads,
            [[LABELS[name], *(shown(name, it) for it in part.loc[name])] for name in part.index],
        )
    return tables


def shown(statistic: str, value: float) -> str:
    """A value with as many digits as mean something."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    form = "z.1%" if statistic.endswith("share") else "z.1f"
    return format(value, {"links": ",.0f", "exponent": ".2f"}.get(statistic, form)).replace(
        "-", "−"
    )


def _normal_cdf(sigmas: ArrayLike) -> Floats:
    """As SciPy's `ndtr`, which takes longer to import than these statistics take."""
    return np.asarray(np.vectorize(math.erfc, [float])(-np.asarray(sigmas) / math.sqrt(2)) / 2)
