"""A stand-in for Confluent's Schema Registry, whose server is on no public package registry.

It has the routes that Confluent's serializers and client call, and nothing else.
"""

import base64
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import orjson

_PROTO_TEXT = 'syntax = "proto3"; // as a registry gives it, unless `format=serialized` is asked'


class Registry:
    """Set `failure` to an HTTP status that it should answer with, and `login` to USER:PASSWORD."""

    def __init__(self):
        self.failure = self.login = None
        self.asked = 0
        self._schemas, self._subjects = [], {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def framing(self, kind, schema):
        """Registers a schema, and gives the bytes that its records start with."""
        registered = self._register("any", {"schemaType": kind, "schema": schema.decode()})
        return b"\0" + registered["id"].to_bytes(4)

    def answer(self, path, query, body):
        match [unquote(step) for step in path.strip("/").split("/")], body:
            case ["schemas", "ids", number], None if 0 < int(number) <= len(self._schemas):
                return 200, self._shown(int(number), query)
            case ["schemas", "guids", guid], None if 0 < uuid.UUID(guid).int <= len(self._schemas):
                return 200, self._shown(uuid.UUID(guid).int, query)
            case ["schemas", *_], None:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject, "versions", version], None:
                return 200, self._shown(self._subjects[subject][int(version) - 1], query)
            case ["subjects", subject, *_], dict():
                return 200, self._register(subject, body)
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _register(self, subject, schema):
        if schema not in self._schemas:
            self._schemas.append(schema)
        number, versions = self._schemas.index(schema) + 1, self._subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        place = {"subject": subject, "version": versions.index(number) + 1}
        return self._shown(number, "format=serialized") | place

    def _shown(self, number, query):
        schema = self._schemas[number - 1] | {"id": number, "guid": str(uuid.UUID(int=number))}
        as_text = schema.get("schemaType") == "PROTOBUF" and "format=serialized" not in query
        return schema | {"schema": _PROTO_TEXT} if as_text else schema


def _handler(registry):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            registry.asked += 1
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            login = registry.login and f"Basic {base64.b64encode(registry.login.encode()).decode()}"
            if registry.failure or login not in (None, self.headers.get("Authorization")):
                status = registry.failure or 401
                answer = {"error_code": status, "message": "not now"}
            else:
                url = urlsplit(self.path)
                status, answer = registry.answer(url.path, url.query, orjson.loads(body or b"null"))
            text = orjson.dumps(answer)
            self.send_response(status)
            self.send_header("Content-Length", str(len(text)))
            self.end_headers()
            self.wfile.write(text)

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    return Handler
