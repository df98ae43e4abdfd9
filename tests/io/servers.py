"""Servers for the tests, which listen on loopback alone."""

import os
import re
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import pytest

TOKEN = "s3cr3t-t0ken"


class Handler(SimpleHTTPRequestHandler):
    """Python's file server, with a token, ranges, WebDAV and the faults that a test asks for."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def reply(self, status, content=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(content), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(content)
        self.server.sent += len(content)

    def do_PROPFIND(self):
        if not self.server.dav:
            return self.reply(405)
        folder, base = Path(self.translate_path(self.path)), self.path.partition("?")[0]
        entries = {base: True} | {base + quote(x.name): x.is_dir() for x in folder.iterdir()}
        text = "".join(
            f"<D:response><D:href>{href}</D:href>{'<D:collection/>' * is_folder}</D:response>"
            for href, is_folder in entries.items()
        )
        return self.reply(207, f'<D:multistatus xmlns:D="DAV:">{text}</D:multistatus>'.encode())

    def do_GET(self):
        server, path = self.server, Path(self.translate_path(self.path))
        server.requests += 1
        fault = server.fault(server.requests)
        if TOKEN not in self.path and "Authorization" not in self.headers:
            return self.reply(403, self.path.encode())
        if isinstance(fault, int):
            return self.reply(fault, self.path.encode())
        if not path.is_file():
            return super().do_GET()
        content, status, headers = path.read_bytes(), 200, {}
        if server.ranges:
            start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            start += fault == "other bytes"
            last = min(last, len(content) - 1)
            status, headers = 206, {"Content_Range": f"bytes {start}-{last}/{len(content)}"}
            content = content[start : last + 1]
        if fault == "breaks off":
            headers["Content_Length"] = len(content)
            content, self.close_connection = content[: len(content) // 2], True
        return self.reply(status, content, **headers)


@contextmanager
def http_server(folder):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.ranges, server.dav, server.sent, server.requests = True, False, 0, 0
    server.fault = lambda request: None
    server.handle_error = lambda *arguments: None  # A client may hang up on a faulty reply.
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    with server:
        yield server
        server.shutdown()


class XrootdServer:
    """xrootd cannot be told to listen on loopback, but takes a socket as from systemd."""

    def __init__(self, folder):
        self.program, self.folder, self.port = shutil.which("xrootd"), folder, 0
        if not self.program:
            pytest.skip("needs the program xrootd")

    def start(self):
        admin = self.folder / "admin"
        admin.mkdir(exist_ok=True)
        admin.chmod(0o777)
        with socket.create_server(("127.0.0.1", self.port)) as listener:
            self.port = listener.getsockname()[1]
            user = ["-R", "nobody"] if os.getuid() == 0 else []
            options = ["-I", "v4", "-p", str(self.port), "-a", admin, *user, self.folder]
            script = 'exec 3<&0 </dev/null; LISTEN_FDS=1 LISTEN_PID=$$ exec "$@"'
            self.process = subprocess.Popen(
                ["sh", "-c", script, "sh", self.program, *options],
                stdin=listener,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                cwd=admin,
                text=True,
            )
        self.url = f"root://127.0.0.1:{self.port}/{self.folder}"
        log = []
        for line in self.process.stderr:
            log.append(line)
            if re.search(r"xrootd \S+@\S+ initialization completed", line):
                threading.Thread(target=self.process.stderr.read, daemon=True).start()
                return
        self.stop()
        if "already in use" in "".join(log):
            pytest.skip("needs an xrootd that is built with systemd's sockets, as Debian's is")
        pytest.fail("".join(log))

    def stop(self):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()
