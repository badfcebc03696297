"""A loopback stand-in for Overpass and Nominatim, which enforces the public servers' rules."""

import re
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qs, unquote_plus

HANG_UP = (None, "")
"""An answer that closes the connection without a word."""


def error_page(text):
    """A page in the form of Overpass's errors."""
    error = f'<p><strong style="color:#FF0000">Error</strong>: runtime error: {text} </p>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<html>\n<body>\n{error}\n</body>\n</html>\n'


def dispatcher_page(reason):
    origin = f"Dispatcher_Client::request_read_and_idx::{reason}"
    return error_page(f"open64: 0 Success /osm3s_osm_base {origin}")


class Clock:
    """Stands in for the `time` module, in the server and its client: sleeping takes no time."""

    def __init__(self):
        self.now = float(int(time.time()))

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class _Server(HTTPServer):
    def __init__(self, clock):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.clock, self.url = clock, f"http://127.0.0.1:{self.server_port}"
        self.answers = [(500, "no answer was set")]
        self.requests, self.times, self.broken_rules = [], [], []
        self.queries = []  # (time, text) of every user's queries
        self._pause_until, self._blocked = 0, False

    def answer(self, query, agent):
        now = self.clock.time()
        self.times.append(now)
        if agent.startswith("python-requests"):
            self.broken_rules.append("user agent")
            return 406, "Not Acceptable"
        if now < self._pause_until:
            self.broken_rules.append("30 s")
            self._blocked = True
        if self._blocked:
            return 403, "Blocked"
        if query:
            timeout_s = int(re.search(r"\[timeout:(\d+)\]", query)[1])
            if sum(text == query and now - then <= timeout_s for then, text in self.queries) >= 3:
                self.broken_rules.append("duplicate")
                return 200, dispatcher_page("duplicate_query")
            self.queries.append((now, query))
        answer = self.answers.pop(0) if len(self.answers) > 1 else self.answers[0]
        if answer[0] == 429:
            self._pause_until = now + 30
        return answer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.server.requests.append(unquote_plus(f"{self.path} {body}"))
        (query,) = parse_qs(body).get("data", [None])
        status, text, *headers = self.server.answer(query, self.headers["User-Agent"])
        if status is None:
            return
        self.send_response(status)
        for key, value in {"Content-Length": len(text.encode()), **dict(headers)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def serving(clock=time):
    """Set `.answers` to (status, body, *headers) tuples; the last one repeats.

    A request within 30 s of a 429 blocks the client for good. A fourth identical query within its
    `[timeout]` gets the `duplicate_query` page. `.broken_rules` lists each such request.
    """
    with _Server(clock) as server:
        thread = Thread(target=server.serve_forever, kwargs={"poll_interval": 0.002})
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def standing_in(monkeypatch, cache):
    """Serve as both of pathskel's servers, on a clock that is shared with its waits."""
    clock = Clock()
    with serving(clock) as server:
        monkeypatch.setenv("PATHSKEL_OVERPASS_URL", f"{server.url}/api")
        monkeypatch.setenv("PATHSKEL_NOMINATIM_URL", server.url)
        monkeypatch.setenv("no_proxy", "*")
        service = "pathskel.pipeline.download.service"
        monkeypatch.setattr(f"{service}.user_cache_path", lambda name: cache / name)
        monkeypatch.setattr(f"{service}.time", clock)
        yield server
