"""Stores on loopback that tell a test of each change just before they make it."""

import contextlib
import errno
import fcntl
import functools
import http.server
import json
import logging
import os
import shutil
import threading
import urllib.parse
import uuid

import s3fs
from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server

from dvrep.storage.files import Location


@contextlib.contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.02,))
    thread.start()
    try:
        yield f"127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def files_under(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def write_state(folder, state):
    """``state`` has the content of each file, and None for each folder."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, data in state.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).mkdir(exist_ok=True) if data is None else (folder / name).write_bytes(data)


def refuse_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


class Disk:
    def __init__(self, folder):
        self.folder, self.url = folder, str(folder)
        folder.mkdir()

    def options(self, writer="reader"):
        return {}

    def state(self):
        folders = {str(one.relative_to(self.folder)): None for one in self.folder.rglob("*") if one.is_dir()}
        return folders | files_under(self.folder)

    def restore(self, state):
        write_state(self.folder, state)

    @contextlib.contextmanager
    def watched(self, before):
        """Call ``before()`` ahead of each change to the folder, except those that it makes itself."""
        busy = []

        def watching(function):
            def watched(path, *arguments, **options):
                if not busy and str(getattr(path, "path", path)).startswith(self.url):
                    busy.append(True)
                    try:
                        before()
                    finally:
                        busy.clear()
                return function(path, *arguments, **options)

            return watched

        owners = [(os, name) for name in ("replace", "rename", "remove", "mkdir", "rmdir")]
        real = {
            (owner, name): getattr(owner, name) for owner, name in [*owners, (Location, "write_in_place")]
        }
        for (owner, name), function in real.items():
            setattr(owner, name, watching(function))
        try:
            yield
        finally:
            for (owner, name), function in real.items():
                setattr(owner, name, function)


class S3:
    """A bucket on a moto server. It tells writers apart by their access keys."""

    def __init__(self):
        self.bucket, self._before, self._turn = uuid.uuid4().hex, None, threading.Lock()
        self.url = f"s3://{self.bucket}"
        self.takes_conditions = True
        self._app = create_backend_app("s3")

    def _refusal(self, environ):
        if environ["REQUEST_METHOD"] in ("GET", "HEAD"):
            return None
        if not self.takes_conditions and {"HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"} & environ.keys():
            return "501 NotImplemented"
        if {"HTTP_IF_MATCH", "HTTP_X_AMZ_COPY_SOURCE"} <= environ.keys():  # S3 heeds this, and moto does not.
            target = self._backend.get_object(self.bucket, environ["PATH_INFO"].split("/", 2)[2])
            return None if target and target.etag == environ["HTTP_IF_MATCH"] else "412 PreconditionFailed"
        return None

    def __call__(self, environ, respond):
        if refusal := self._refusal(environ):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            respond(refusal, [("Content-Type", "application/xml")])
            return [f"<Error><Code>{refusal[4:]}</Code><Message>Refused</Message></Error>".encode()]
        if self._before is None or "Credential=first/" not in environ.get("HTTP_AUTHORIZATION", ""):
            return self._app(environ, respond)
        with self._turn:  # While one request of the first writer waits, all of its requests do.
            if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
                self._before()
            return self._app(environ, respond)

    @contextlib.contextmanager
    def running(self, monkeypatch):
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        with serving(make_server("127.0.0.1", 0, self, threaded=True)) as self._address:
            self.fs = s3fs.S3FileSystem(**self.options(), use_listings_cache=False)
            self.fs.mkdir(self.bucket)
            self._backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
            yield self

    def options(self, writer="reader"):
        return {"endpoint_url": f"http://{self._address}", "key": writer, "secret": "dummy"}

    def state(self):
        keys = self._backend.get_bucket(self.bucket).keys
        return {name: keys[name].value for name in list(keys)}

    def restore(self, state):
        for name in self.state():
            self._backend.delete_object(self.bucket, name)
        for name, data in state.items():
            if data is not None:
                self._backend.put_object(self.bucket, name, data)

    @contextlib.contextmanager
    def watched(self, before):
        """Call ``before()`` ahead of each change by the writer called "first"."""
        self._before = before
        try:
            yield
        finally:
            self._before = None


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class _WebHdfs(_Quiet):
    """The calls that fsspec makes. As in Hadoop, a rename onto an existing file answers false."""

    def _answer(self, body=b"", status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _status(self, path):
        facts, kind = os.stat(path), "DIRECTORY" if os.path.isdir(path) else "FILE"
        return {
            "pathSuffix": os.path.basename(path),
            "type": kind,
            "length": facts.st_size,
            "modificationTime": facts.st_mtime_ns // 10**6,
        }

    def _call(self, operation, path, query, body):
        if operation == "GETFILESTATUS":
            return {"FileStatus": self._status(path)}
        if operation == "LISTSTATUS":
            return {"FileStatuses": {"FileStatus": [self._status(one.path) for one in os.scandir(path)]}}
        if operation == "OPEN":
            with open(path, "rb") as file:
                return file.read()[int(query["offset"]) :][: int(query["length"])]
        self.server.before()
        if operation == "MKDIRS":
            os.makedirs(path, exist_ok=True)
        elif operation in ("CREATE", "APPEND"):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(path, "wb" if operation == "CREATE" else "ab") as file:
                file.write(body)
        elif operation == "DELETE" and os.path.exists(path):
            os.rmdir(path) if os.path.isdir(path) else os.remove(path)
        elif operation == "RENAME" and not os.path.exists(target := self.directory + query["destination"]):
            with contextlib.suppress(FileNotFoundError):
                os.rename(path, target)
                return {"boolean": True}
        return {"boolean": operation != "RENAME"}

    def _serve(self):
        url = urllib.parse.urlparse(self.path)
        query = dict(urllib.parse.parse_qsl(url.query))
        path = self.directory + urllib.parse.unquote(url.path).removeprefix("/webhdfs/v1")
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        if query["op"] in ("CREATE", "APPEND") and "node" not in query:
            return self._answer(status=307, Location=f"http://{self.headers['Host']}{self.path}&node=1")
        try:
            with self.server.turn:
                self._answer(self._call(query["op"], path, query, body))
        except OSError as error:
            kind = "FileNotFoundException" if error.errno in (errno.ENOENT, errno.ENOTDIR) else "IOException"
            self._answer({"RemoteException": {"exception": kind, "message": str(error)}}, 404)

    do_GET = do_PUT = do_POST = do_DELETE = _serve


def _server(handler, folder):
    server = http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(handler, directory=str(folder))
    )
    server.socket.listen(64)
    return server


class WebHdfs(Disk):
    @contextlib.contextmanager
    def running(self):
        self._server = _server(_WebHdfs, self.folder)
        self._server.turn, self._server.before = threading.Lock(), lambda: None
        with serving(self._server) as address:
            self.url = f"webhdfs://{address}"
            yield self

    @contextlib.contextmanager
    def watched(self, before):
        self._server.before = before
        try:
            yield
        finally:
            self._server.before = lambda: None


@contextlib.contextmanager
def web_server(folder, *, stamps=True, index=True, broken=None):
    """Python's own server, which ignores ranges. It answers 500 for paths that hold ``broken``."""

    class Handler(_Quiet):
        def send_header(self, name, value):
            if stamps or name != "Last-Modified":
                super().send_header(name, value)

        def list_directory(self, path):
            return super().list_directory(path) if index else self.send_error(403)

        def send_head(self):
            return self.send_error(500) if broken and broken in self.path else super().send_head()

    with serving(_server(Handler, folder)) as address:
        yield f"http://{address}"
