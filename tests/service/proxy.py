"""An HTTP proxy on loopback, through which tests make an S3 server misbehave."""

import contextlib
import http.client
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

_OWN_HEADERS = ("connection", "content-length", "transfer-encoding")


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    port: int

    def forward(self):
        """The server's answer: a status, headers and a body."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as server:
            server.request(self.method, self.path, self.body, self.headers)
            answer = server.getresponse()
            return answer.status, answer.getheaders(), answer.read()

    def puts(self, ending):
        return self.method == "PUT" and unquote(self.path).partition("?")[0].endswith(ending)

    @property
    def removes(self):
        return self.method == "DELETE" or (self.method == "POST" and "?delete" in self.path)


def error(status, code):
    return status, [], f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()


@contextlib.contextmanager
def proxy(url, answer):
    """Yields the URL of a proxy that replies with `answer(request)`, or else forwards."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def reply(self):
            size = int(self.headers.get("Content-Length", 0))
            if len(content := self.rfile.read(size)) < size:
                raise ConnectionResetError
            port = int(url.rpartition(":")[2])
            request = Request(self.command, self.path, dict(self.headers), content, port)
            status, headers, body = answer(request) or request.forward()
            self.send_response_only(status)
            for name, value in headers:
                if name.lower() not in _OWN_HEADERS:
                    self.send_header(name, value)
            length = dict(headers).get("Content-Length") if self.command == "HEAD" else len(body)
            self.send_header("Content-Length", str(length or 0))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = reply

        def handle(self):
            with contextlib.suppress(ConnectionError):  # a client that was killed
                super().handle()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.block_on_close = False
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
