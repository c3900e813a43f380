"""A web server on loopback, whose replies a test writes."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    body: bytes
    raw_query: str


@dataclass
class Server:
    """`answer` turns a request into a body, or a status, headers and a body. A body is text, data, or parts."""

    answer: object
    url: str = ""
    requests: list = field(default_factory=list)


@contextmanager
def serving(answer):
    server = Server(answer)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address, sent = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
            query = dict(parse_qsl(address.query))
            server.requests.append(Request(address.path, query, dict(self.headers), sent, address.query))
            answered = server.answer(server.requests[-1])
            status, headers, body = answered if isinstance(answered, tuple) else (200, {}, answered)
            body = json.dumps(body) if isinstance(body, dict | list) else body
            with suppress(OSError):  # the client has given up
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                for part in [body.encode()] if isinstance(body, str) else body:
                    self.wfile.write(part)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        server.url = f"http://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            listener.shutdown()
