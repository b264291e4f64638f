"""A file server on loopback that can be told to misbehave."""

import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):  # a client that is killed hangs up
            super().handle()

    def do_HEAD(self):
        self.answer(None, with_body=False)

    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.requests.append((name, self.headers["Range"]))
        faults = self.server.faults[name]
        with suppress(ConnectionError):
            self.answer(faults.pop(0) if faults else None, with_body=True)

    def answer(self, fault, with_body):
        path = self.server.folder / self.path.lstrip("/")
        if isinstance(fault, int) or not path.is_file():
            self.begin(fault or 404, 0, **{"Retry-After": "1"} if fault == 429 else {})
            return
        if fault == "date":
            self.begin(503, 0, **{"Retry-After": formatdate(time.time() + 40, usegmt=True)})
            return
        if fault == "empty":
            self.begin(200, 0)
            return
        content = path.read_bytes()
        start = int(self.headers["Range"][6:-1]) if self.headers["Range"] and fault != "no range" else 0
        if start and start >= len(content):
            self.begin(416, 0)
            return
        body = content[start:][::-1] if fault == "wrong bytes" else content[start:]
        extent = {"Content-Range": f"bytes {start}-{len(content) - 1}/{len(content)}"} if start else {}
        self.begin(206 if start else 200, None if fault == "cut, no length" else len(body), **extent)
        if with_body and fault == "slow":
            for position in range(0, len(body), 70_000):
                self.wfile.write(body[position : position + 70_000])
                time.sleep(0.05)
        elif with_body and fault in ("cut", "stall", "cut, no length"):
            self.wfile.write(body[:100_000])
            self.close_connection = True
            time.sleep(30 * (fault == "stall"))
        elif with_body:
            self.wfile.write(body)

    def begin(self, status, length, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length, **headers}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()


@contextmanager
def serving():
    """Set `folder`. `faults[name]` lists what the next requests for a file meet; `requests` logs them."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}", []
        server.faults = defaultdict(list)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
