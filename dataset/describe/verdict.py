"""One sentence on where a dataset departs from TR 38.901, and what to change."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pathskel.dataset.describe.links import SPREADS
from pathskel.dataset.describe.references import UMI_K_FACTOR_DB, UMI_SHADOWING_DB, umi_spread
from pathskel.dataset.describe.table import LABELS, SIGHTS
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.effects import effects_of

FEWEST_LINKS = 30  # of one sight, to judge by
_SHARE_TOLERANCE = 0.05
_SCATTER_TOLERANCE = 0.15  # NYU's Manhattan fit has about 10 points fewer within 2σ
_EXPONENT_TOLERANCE = 0.3  # the published fits themselves range from 3.1 to 3.4
_MOST_NAMED = 3
_DEEP_ENOUGH = 8  # beyond this depth, the search is too slow to recommend


def verdict(dataset: Dataset, table: pd.DataFrame, links: pd.DataFrame) -> str:
    """The sentence for a table of `tabulate` that has the references, and the links behind it."""
    judged = [sight for sight in SIGHTS if table["dataset"][sight, "links"] >= FEWEST_LINKS]
    if not judged:
        return (
            f"With {len(links)} links along the streets, there are too few to compare with "
            f"TR 38.901 UMi: that takes {FEWEST_LINKS} with a line of sight, or as many without."
        )
    found = [it for it in _departures(dataset, table, links, judged) if it[0] in judged]
    if not found:
        unjudged = "".join(
            f", but there are too few links {SIGHTS[sight].lower()} to judge those"
            for sight in SIGHTS
            if sight not in judged
        )
        return (
            "This dataset's dark links, path loss, spreads and K-factor are close to those of "
            f"TR 38.901 UMi, so nothing needs changing{unjudged}."
        )
    named = found[:_MOST_NAMED]
    parts = []
    for sight in dict(named):
        *others, last = (text for of, text in named if of == sight)
        parts.append(f"{SIGHTS[sight].lower()}, {', '.join(others)}{' and ' * bool(others)}{last}")
    chiefly = " chiefly" * (len(found) > len(named))
    return f"This dataset departs from TR 38.901 UMi{chiefly} as follows: {'; '.join(parts)}."


def _departures(
    dataset: Dataset, table: pd.DataFrame, links: pd.DataFrame, judged: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """The sight and the words of each, by their weight for a user: coverage comes first.

    A param is named only where docs/validation.md shows that it helps.
    """
    own, expected = table["dataset"], table["tr38901"]
    excess = own - expected
    effects = effects_of(dataset.manifest)
    # Trees and coated glass are left out, since a city may have neither.
    realistic = effects.indoor_db_per_m and effects.scattering and effects.diffraction
    profile = "the realistic profile" * (effects.own_wall_bounce or not realistic)
    deeper = "a higher trace.max_depth" * (dataset.manifest["trace"]["max_depth"] < _DEEP_ENOUGH)
    glass_share = dataset.manifest["params"].get("materials", {}).get("glass_share")
    has_glass = (dataset.buildings["material"] == "glass").any() and glass_share != 0
    leaks = bool(has_glass) and not effects.coated_glass  # coated, it loses about what brick does
    less_glass = "a lower materials.glass_share, which darkens others" * leaks
    advised = {""}

    def departure(sight: str, name: str, *remedies: str) -> tuple[str, str]:
        if name.endswith("share"):
            margin_db = 2 * UMI_SHADOWING_DB[sight == "los"]
            state = {
                "dark_share": "dark, with no path",
                "too_strong_share": f"over {margin_db:.0f} dB too strong",
                "within_2_sigma_share": f"within {margin_db:.0f} dB of its path loss",
            }[name]
            clause, form = f"{{}} of links are {state}", "{:.0%}"
        elif name == "exponent":
            clause, form = "the path loss exponent is {}", "{:.1f}"
        else:
            what, _, unit = LABELS[name].removeprefix("Median ").removesuffix(")").partition(" (")
            clause, form = f"the median {what} is {{}}", f"{{:z.0f}}{' ' * (unit != '°')}{unit}"
        value, usual = (form.format(it[sight, name]).replace("-", "−") for it in (own, expected))
        value = value.replace("inf dB", "infinite")
        fresh = [remedy for remedy in remedies if remedy not in advised]
        advice = f"; try {' or '.join(fresh)}" * bool(fresh)
        advised.update(fresh)
        return sight, f"{clause.format(value)} ({usual} expected{advice})"

    for sight in judged:
        if expected[sight, "dark_share"] > _SHARE_TOLERANCE:
            # The fits and medians of what is left say little, so nothing else is judged.
            cut = f"{expected[sight, 'dark_share']:.0%} of real links would be below the gain floor"
            yield sight, f"{cut} (try a lower trace.gain_floor_db)"
            return
    if excess["nlos", "dark_share"] > _SHARE_TOLERANCE:
        yield departure("nlos", "dark_share", profile, deeper)
    if excess["nlos", "too_strong_share"] > _SHARE_TOLERANCE:
        yield departure("nlos", "too_strong_share", profile, less_glass)
    if abs(excess["nlos", "exponent"]) > _EXPONENT_TOLERANCE:
        too_low = bool(excess["nlos", "exponent"] < 0)
        yield departure("nlos", "exponent", profile * too_low, less_glass * too_low)
    if abs(excess["los", "k_factor_db"]) > UMI_K_FACTOR_DB[1]:
        yield departure("los", "k_factor_db", profile * bool(excess["los", "k_factor_db"] < 0))
    if abs(excess["los", "exponent"]) > _EXPONENT_TOLERANCE:
        yield departure("los", "exponent")
    for sight in judged:
        los = sight == "los"
        if -excess[sight, "within_2_sigma_share"] > _SCATTER_TOLERANCE:
            yield departure(sight, "within_2_sigma_share", *(() if los else (profile, deeper)))
        for name in SPREADS:
            usual, sigma = umi_spread(links[links["los"] == los], name, los, dataset.frequency_hz)
            if own[sight, name] < usual / 10**sigma or own[sight, name] > usual * 10**sigma:
                yield departure(sight, name)
