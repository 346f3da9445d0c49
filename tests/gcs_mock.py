"""As much of Google Cloud Storage's JSON API as pyarrow uses, on loopback.

As in the real service, a folder is only a prefix of names, and a listing comes in pages.
"""

import contextlib
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

BUCKET = "bucket"
PAGE = 3


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def parse_request(self):
        if not super().parse_request():
            return False
        url = urlsplit(self.path)
        self.route, self.query = url.path, dict(parse_qsl(url.query))
        self.name = unquote(url.path.partition(f"/b/{BUCKET}/o/")[2])
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.server.disturb(self) == 503:
            self.answer(503, {"error": {"code": 503, "message": "Backend Error"}})
            return False
        return True

    def do_GET(self):
        if self.route.endswith(f"/b/{BUCKET}/o"):
            self.answer(200, self.listing())
        elif self.route.endswith(f"/b/{BUCKET}"):
            self.answer(200, {"name": BUCKET})
        elif (data := self.server.objects.get(self.name)) is None:
            self.not_found()
        else:
            self.answer(200, data if self.query.get("alt") == "media" else described(self.name, data))

    def do_POST(self):
        if not self.route.endswith(f"/b/{BUCKET}/o"):
            return self.not_found()
        route = f"/uploads/{uuid.uuid4().hex}"
        self.server.uploads[route] = self.query.get("name") or json.loads(self.body)["name"], bytearray()
        self.answer(200, {}, Location=f"http://127.0.0.1:{self.server.server_port}{route}")

    def do_PUT(self):
        name, data = self.server.uploads[self.route]
        data += self.body
        if self.headers["Content-Range"].endswith("/*"):  # more is to come
            return self.answer(308, b"", Range=f"bytes=0-{len(data) - 1}")
        self.server.objects[name] = bytes(data)
        self.answer(200, described(name, data))

    def do_DELETE(self):
        if self.server.objects.pop(self.name, None) is None:
            return self.not_found()
        self.answer(204, b"")

    def listing(self):
        prefix, delimiter = self.query.get("prefix", ""), self.query.get("delimiter")
        after = self.query.get("pageToken", "")
        objects = dict(self.server.objects)
        names = sorted(name for name in objects if name.startswith(prefix) and name > after)
        page = {"items": [], "prefixes": []} | ({"nextPageToken": names[PAGE - 1]} if names[PAGE:] else {})
        for name in names[:PAGE]:
            head, found, rest = name[len(prefix) :].partition(delimiter) if delimiter else ("", "", "")
            if found and prefix + head + found not in page["prefixes"]:
                page["prefixes"].append(prefix + head + found)
            if not found or (not rest and self.query.get("includeTrailingDelimiter") == "true"):
                page["items"].append(described(name, objects[name]))
        return page

    def not_found(self):
        self.answer(404, {"error": {"code": 404, "message": "Not found"}})

    def answer(self, status, content, **headers):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for key, value in {"Content-Length": len(data), **headers}.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


def described(name, data):
    return {"bucket": BUCKET, "name": name, "size": str(len(data)), "generation": "1"}


@contextlib.contextmanager
def serving():
    """A server whose `objects` maps the names in its one bucket to their bytes.

    Its `disturb` sees each request first. It may keep it waiting, or return 503 to refuse it.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.objects, server.uploads, server.disturb = {}, {}, lambda request: None
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def url(server, prefix):
    return f"gs://anonymous@{BUCKET}/{prefix}?scheme=http&endpoint_override=127.0.0.1:{server.server_port}"
