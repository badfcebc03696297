"""Which columns of a log hold the power, the cell and the device."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain

from pathskel.common.errors import ArgumentError
from pathskel.pipeline.inputs.lists.csv_table import bare, find_columns, named_column, words

KEYS = ("lat", "lon", "power", "cell", "device")

# Heads are matched without their case, spaces, punctuation and whatever is in brackets.
_SERVING = (
    "(?:all|lte|nr|[45]g|serving|serv|srv|primary|first|pcell|pcc|cell|mean|avg|average|median)*"
)
_HEARD = "(?:rx|rcv|recv|received|measured|signal)+"
_UNIT = "(?:in)?(?:dbm)?"
_NUMBERED = "(?:id|name|no|nr|number|label)?"
_POWERS = (
    "(?:ue)?(?:ssb?)?rsrp|referencesignalreceivedpower",
    f"(?:ue)?{_HEARD}(?:power|pwr|level|lev|strength)|rss|prx",
    "power|pwr|level|signal|dbm",
    "rssi",
)
# For each quantity, the heads from the most to the least telling.
_PATTERNS = {
    "power": [f"{_SERVING}(?:{core}){_SERVING}{_UNIT}" for core in _POWERS],
    "cell": [
        f"{_SERVING}(?:pci|pcid|physcellid|phycellid|physical(?:layer|cell)+(?:id|identity)?|psc){_SERVING}",
        f"{_SERVING}(?:cell(?:identity)?{_NUMBERED}|[en]?ci|cid|[en]?cgi)",
        f"{_SERVING}(?:sector|site|tx|transmitter|bs|enb|gnb|ap|bssid|mac){_NUMBERED}",
    ],
    "device": [
        f"(?:device|phone|handset|ue|receiver|scanner|terminal|mobile){_NUMBERED}|imei|rx(?:id|name)",
        "(?:device|phone|handset|ue)?(?:model|type)(?<!^type)",
    ],
}
# Columns that, if they were passed over, may be the ones meant, or may split a cell in two.
_LIKELY = {
    "power": r"rsrp|rssi|dbm",
    "cell": r"pci|cell|\b[en]?ci\b|\bcid\b|sector",
    "device": r"device|phone|handset|imei|imsi|\bue\b",
}
# A cell's name may come again on another carrier, and its number on another base station.
_CARRIER_OR_NODE = re.compile(
    rf"{_SERVING}(?:dl)?(?:(?:e|nr)?arfcn|band|channel|freq(?:uency)?(?:[kmg]?hz)?|rat"
    rf"|(?:network)?tech(?:nology)?|[eg]?nodeb?){_NUMBERED}"
)
_NOT_SERVING = re.compile(r"neighbo|detected|\b(nbr|ncell|scell|n \d+)\b")
_TECHNOLOGIES = (r"\b(lte|4 ?g)\b", r"\b(nr|5 ?g|ssb?)\b|ssrsrp")
_OTHER_UNIT = re.compile(r"\b(asu|[mμun]?w|watts?|db ?[μu] ?v|db ?w|index|percent)\b")


def candidates(
    header: Sequence[str], quantity: str, named: Mapping[str, str | None]
) -> list[list[int]]:
    """The columns that may hold a quantity, in groups from the most to the least likely."""
    if quantity in named:
        return [[named_column(header, name, quantity)]] if (name := named[quantity]) else []
    taken = {at for name in named.values() if name for at in find_columns(header, [name])}
    free = {
        at: bare(head) for at, head in enumerate(header) if at not in taken and _is_serving(head)
    }
    groups = (
        [at for at, head in free.items() if re.fullmatch(pattern, head)]
        for pattern in _PATTERNS[quantity]
    )
    return [group for group in groups if group]


def only_column(header: Sequence[str], quantity: str, group: Sequence[int]) -> int:
    """The one column of a group, which the user must choose if there are several."""
    if len(group) > 1:
        first, second, *_ = (repr(header[at]) for at in group)
        raise ArgumentError(
            "columns",
            f"{first} and {second} could each hold the {quantity}; name one, as in "
            f"{quantity}={first}",
        )
    return group[0]


def likely(header: Sequence[str], quantity: str) -> list[int]:
    """The columns whose heads have to do with a quantity."""
    heads = (" ".join(words(head)) + " " + "".join(words(head)) for head in header)
    return [at for at, head in enumerate(heads) if re.search(_LIKELY[quantity], head)]


def transmitter_columns(header: Sequence[str]) -> list[int]:
    """The columns that should not vary among the samples of one transmitter."""
    carriers = [at for at, head in enumerate(header) if _CARRIER_OR_NODE.fullmatch(bare(head))]
    return [*chain(*candidates(header, "cell", {})), *carriers]


def same_technology(head: str, other: str) -> bool:
    """False if one head says LTE and the other NR. A phone that uses both logs a cell of each."""
    first, second = (
        {pattern for pattern in _TECHNOLOGIES if re.search(pattern, " ".join(words(text)))}
        for text in (head, other)
    )
    return not (first and second and first.isdisjoint(second))


def _is_serving(head: str) -> bool:
    return not _NOT_SERVING.search(" ".join(words(head)))


def has_other_unit(head: str) -> bool:
    """Whether a head gives a unit of power other than dBm."""
    return bool(_OTHER_UNIT.search(" ".join(words(head.lower()))))
