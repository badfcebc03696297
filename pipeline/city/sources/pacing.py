"""When a public server may be asked again.

overpass-api.de blocks a client that asks within 30 s of an HTTP 429, and Overpass turns down a
fourth identical query within the query's own time limit, whatever became of the first three. Both
rules outlast a run, so what was sent is kept in the user's cache folder for the next one.
"""

import hashlib
import time
from contextlib import suppress

from platformdirs import user_cache_path
from pydantic import BaseModel, FiniteFloat

from pathskel.common.atomic import write_json

BUSY_PAUSE_S = 30.0
QUEUE_S = 30.0  # Overpass holds a request for up to this long before it runs it or turns it down
_REPEATS = 3


class _Record(BaseModel):
    """Unix times: the end of a server's pause, and when each query that was sent stops counting."""

    pause_until: FiniteFloat = 0.0
    counted_until: dict[str, list[FiniteFloat]] = {}


class Pacer:
    """The waits before one query to one host, which counts its repeats for `window_s` seconds."""

    def __init__(self, host: str, query: str, window_s: float) -> None:
        self._file = user_cache_path("pathskel") / "servers" / f"{_digest(host)}.json"
        self._query, self._window_s = _digest(query), window_s
        self._record = _Record()
        with suppress(OSError, ValueError):
            self._record = _Record.model_validate_json(self._file.read_bytes())

    def pause_left_s(self) -> float:
        """How long until the host may be sent anything."""
        return max(self._record.pause_until - time.time(), 0.0)

    def repeat_left_s(self) -> float:
        """How long until this query would not be one repeat too many."""
        counted = sorted(self._counted)
        return max(counted[-_REPEATS] - time.time(), 0.0) if len(counted) >= _REPEATS else 0.0

    def pause(self, seconds: float) -> None:
        """Leave the host alone for this long from now, in place of any earlier pause."""
        self._record.pause_until = time.time() + seconds
        self._save()

    def sending(self) -> None:
        """Count the query, and expect the worst: a run that is stopped now may miss a 429."""
        self._counted.append(time.time() + self._window_s)
        self.pause(QUEUE_S + BUSY_PAUSE_S)

    def never_arrived(self) -> None:
        """Take back the count of `sending`."""
        del self._counted[-1:]
        self._save()

    def used_up(self) -> None:
        """Others have sent the same query. Nobody says when, so it may have been just now."""
        self._counted.extend([time.time() + self._window_s] * _REPEATS)
        self._save()

    @property
    def _counted(self) -> list[float]:
        return self._record.counted_until.setdefault(self._query, [])

    def _save(self) -> None:
        now, counted = time.time(), self._record.counted_until
        self._record.counted_until = {
            query: live for query in counted if (live := [t for t in counted[query] if t > now])
        }
        with suppress(OSError):  # without a cache folder, the rules still hold within this run
            write_json(self._file, self._record.model_dump())


def _digest(text: str) -> str:
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:16]
