"""A way to the S3 server on which a test can watch, fail and interrupt one process's requests."""

import http.client
from urllib.parse import urlsplit

from support.outside.server import Reply, Server

_PASSED = ("ETag", "Content-Type", "Content-Length", "Content-Range", "Last-Modified")


class S3Proxy(Server):
    def __init__(self, upstream):
        super().__init__()
        self._host = urlsplit(upstream).netloc
        self.ignored = set()  # headers that do not reach the server, by lower-case name

    def answer(self, request):
        connection = http.client.HTTPConnection(self._host)
        dropped = {"expect", *self.ignored}
        headers = {k: v for k, v in request.headers.items() if k not in dropped}  # Host is signed
        connection.request(request.method, request.target, request.body, headers)
        response = connection.getresponse()
        kept = {name: response.headers[name] for name in _PASSED if name in response.headers}
        reply = Reply(response.status, response.read(), kept)
        connection.close()
        return reply
