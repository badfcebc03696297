"""Asking a public server for JSON: again while that may help, and never sooner than it allows.

overpass-api.de blocks a client that asks within 30 s of an HTTP 429, and Overpass turns down a
fourth identical query within the query's own time limit, whatever became of the first three. Both
rules outlast a run, so what was sent is kept in the user's cache folder for the next one.
"""

import hashlib
import html
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Literal
from urllib.parse import urlsplit

import requests
from platformdirs import user_cache_path
from pydantic import BaseModel, FiniteFloat
from urllib3.exceptions import InvalidHeader, MaxRetryError
from urllib3.util import Retry

from pathskel.common.atomic import write_json
from pathskel.common.errors import PathskelError
from pathskel.common.limits import parse_json
from pathskel.common.progress import say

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


TIMEOUTS_S = (10.0, 240.0)  # to connect to one address, and for an answer: more than Overpass takes
_TRIES = 4
_RECONNECT_PAUSE_S = 2.0
_LONGEST_WAIT_S = 300.0
_BUSY = (429, 502, 503, 504)
_OVERPASS_ERROR = re.compile(r"<strong[^>]*>Error</strong>:(.*?)</p>", re.DOTALL)


class _TryAgainError(Exception):
    """A failure that may pass. `pause_s` doubles with each try; `asked_s` is the server's wish."""

    def __init__(self, cause: str, pause_s: float, asked_s: float = 0.0) -> None:
        super().__init__(cause)
        self.pause_s, self.asked_s = pause_s, asked_s


@dataclass(frozen=True)
class Service:
    """A server, and what to do `instead` when it fails.

    It counts identical queries for `repeat_window_s`, and wants `gap_s` between any two.
    """

    name: str
    url: str
    instead: str
    repeat_window_s: float = 0.0
    gap_s: float = 0.0

    def __post_init__(self) -> None:
        with suppress(ValueError):
            parts = urlsplit(self.url)
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                requests.Request("GET", self.url).prepare()
                return
        raise PathskelError(
            f"--{self.name.lower()}-url: not a web address; give one as https://host/path"
        )

    @property
    def host(self) -> str:
        """Only this much of the URL is shown or stored, as the rest may hold an API key."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def error(self, cause: str) -> PathskelError:
        return PathskelError(f"{self.name} at {self.host} {cause}; {self.instead}")

    def ask(self, method: Literal["GET", "POST"], fields: dict[str, str]) -> tuple[Any, bytes]:
        """The answer to a query string or a form, parsed and as it came."""
        pacer = Pacer(self.host, repr(fields), self.repeat_window_s)
        cause = "was busy, or its answer was missed, in an earlier run"
        for tried in range(_TRIES):
            self._wait(pacer, cause)
            pacer.sending()
            try:
                response = self._send(pacer, method, fields)
                pacer.pause(self.gap_s)
                return self._read(pacer, response), response.content
            except _TryAgainError as failure:
                cause = str(failure)
                growth = 2**tried if tried + 1 < _TRIES else 1
                pacer.pause(max(failure.pause_s * growth, failure.asked_s))
        raise self.error(f"{cause} after {_TRIES} tries")

    def _wait(self, pacer: Pacer, cause: str) -> None:
        wait_s = pacer.pause_left_s()
        if pacer.repeat_left_s() > wait_s:
            wait_s = pacer.repeat_left_s()
            cause = "has had this same query three times lately, from you or from others"
        if wait_s > _LONGEST_WAIT_S:
            raise self.error(f"asks to be left alone for another {wait_s / 60:.0f} minutes")
        if wait_s > self.gap_s:
            say(f"{self.name} {cause}; waiting {wait_s:.0f} s before asking again.")
        time.sleep(wait_s)

    def _send(self, pacer: Pacer, method: str, fields: dict[str, str]) -> requests.Response:
        """One request. Each address of the host is tried in turn, until one connects."""
        try:
            return requests.request(
                method,
                self.url,
                params=fields if method == "GET" else None,
                data=fields if method == "POST" else None,
                # Both public servers refuse a library's stock User-Agent.
                headers={"User-Agent": f"pathskel/{version('pathskel')} (mmWave ray tracing)"},
                timeout=TIMEOUTS_S,
            )
        except requests.ReadTimeout:
            raise self.error(f"gave no answer within {TIMEOUTS_S[1]:g} s") from None
        except requests.TooManyRedirects:
            raise self.error("redirects without end") from None
        except requests.RequestException as error:
            # requests wraps only a failure to connect in this class.
            if not any(isinstance(reason, MaxRetryError) for reason in error.args):
                raise _TryAgainError("broke off its answer", BUSY_PAUSE_S) from None
            pacer.never_arrived()
            cause = "cannot be reached (are you offline, or has it blocked your address?)"
            if isinstance(error, requests.exceptions.SSLError):
                cause = "cannot be reached securely (behind a proxy, set REQUESTS_CA_BUNDLE)"
            raise _TryAgainError(cause, _RECONNECT_PAUSE_S) from None

    def _read(self, pacer: Pacer, response: requests.Response) -> Any:
        """The JSON of an answer. Overpass sends some errors as a web page with HTTP 200."""
        status = f"HTTP {response.status_code}"
        is_page = response.content.lstrip().startswith(b"<")
        found = _OVERPASS_ERROR.search(response.text) if is_page else None
        said = " ".join(html.unescape(found[1]).split()) if found else ""
        if "::duplicate_query" in said:
            pacer.used_up()
            cause = "turns the query down as a repeat of other users' (duplicate_query)"
            raise _TryAgainError(cause, BUSY_PAUSE_S)
        if response.status_code in _BUSY or re.search("::(rate_limited|timeout)", said):
            raise _TryAgainError(f"is busy ({status})", BUSY_PAUSE_S, _retry_after_s(response))
        if said:
            raise self.error(f"reported an error ({said[:200]!r})")
        if not response.ok:
            raise self.error(f"refused the request ({status})")
        if is_page:
            raise self.error("answered with a web page (a wrong URL, or a network's sign-in page?)")
        try:
            return parse_json(response.content)
        except ValueError:
            raise self.error("gave an answer that is cut short or not JSON") from None


def _retry_after_s(response: requests.Response) -> float:
    """The Retry-After header, which holds seconds or a date, or 0."""
    try:
        return Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (InvalidHeader, ValueError):
        return 0.0
