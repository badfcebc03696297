"""A loopback stand-in for Overpass and Nominatim."""

from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import unquote_plus


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.server.requests.append(unquote_plus(f"{self.path} {body}"))
        answers = self.server.answers
        status, text, *headers = answers.pop(0) if len(answers) > 1 else answers[0]
        self.send_response(status)
        for key, value in {"Content-Length": len(text.encode()), **dict(headers)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Set `.answers` to (status, body, *headers) tuples; the last one repeats."""
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answers, server.requests = [(500, "no answer was set")], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
