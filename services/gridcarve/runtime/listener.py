"""Who may reach a service, and its HTTP port for readiness and metrics."""

import asyncio
import socket
import socketserver
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from gridcarve.errors import InputError
from gridcarve.runtime.callers import Callers
from gridcarve.security import is_loopback

_STUCK_SECONDS = 5


class Listener:
    """An address with its rules. Beyond loopback there must be TLS, and a token or client certificates."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        tls_cert: Path | None = None,
        tls_key: Path | None = None,
        client_ca: Path | None = None,
        token_file: Path | None = None,
        insecure: bool = False,
        callers_file: Path | None = None,
    ) -> None:
        if bool(tls_cert) != bool(tls_key) or (client_ca and not tls_cert):
            raise InputError.at("--tls-cert", "goes together with --tls-key, and --client-ca needs both")
        if not (is_loopback(host) or insecure or (tls_cert and (token_file or callers_file or client_ca))):
            raise InputError.at(
                "--host",
                f"{host} is beyond loopback, so it needs --tls-cert and --tls-key with --token-file, "
                "--callers-file or --client-ca, or else --insecure",
            )
        self.host = host.strip("[]")
        self.tls_cert, self.tls_key, self.client_ca = tls_cert, tls_key, client_ca
        self.tls = self._tls(tls_cert) if tls_cert else None
        self.callers = Callers(token_file, callers_file)

    def address(self, port: int) -> str:
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"

    def _tls(self, cert: Path) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(cert, self.tls_key, password="")
            if self.client_ca:
                context.load_verify_locations(self.client_ca)
                context.verify_mode = ssl.CERT_OPTIONAL  # a probe has no certificate
        except OSError as error:
            message = f"must name PEM files, with an unencrypted key that fits the certificate: {error}"
            raise InputError.at("--tls-cert, --tls-key, --client-ca", message) from None
        return context


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10

    def do_GET(self) -> None:
        status, body = self._page(self.path.partition("?")[0])
        body = body or f"{status.phrase}\n".encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _page(self, path: str) -> tuple[HTTPStatus, bytes]:
        listener = self.server.listener
        if path in ("/livez", "/readyz"):
            well = self.server.alive() and (path == "/livez" or self.server.ready())
            return HTTPStatus.OK if well else HTTPStatus.SERVICE_UNAVAILABLE, b""
        if path != "/metrics" or not self.server.metrics:
            return HTTPStatus.NOT_FOUND, b""
        certified = not listener.client_ca or self.connection.getpeercert()
        if not (certified and listener.callers.identify(self.headers.get("Authorization", ""))):
            return HTTPStatus.UNAUTHORIZED, b""
        return HTTPStatus.OK, self.server.metrics()

    def log_message(self, *_: object) -> None:
        """Probes and scrapes would drown the log."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(
        self, listener: Listener, port: int, ready: Callable[[], bool], metrics: Callable[[], bytes] | None
    ) -> None:
        self.listener, self.ready, self.metrics = listener, ready, metrics
        self._loop = asyncio.get_running_loop()
        self.address_family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
        super().__init__((listener.host, port), _Handler)
        if listener.tls:
            # The handshake then happens in the request's thread, where a silent client holds up nobody.
            self.socket = listener.tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def alive(self) -> bool:
        """Whether the service's event loop still turns."""
        turned = threading.Event()
        self._loop.call_soon_threadsafe(turned.set)
        return turned.wait(_STUCK_SECONDS)

    def handle_error(self, *_: object) -> None:
        """A client that hangs up or fails its handshake is no fault of the service."""


@contextmanager
def serve_http(
    listener: Listener, port: int, ready: Callable[[], bool], metrics: Callable[[], bytes] | None = None
) -> Iterator[str]:
    """Serves /livez, /readyz and any /metrics, and gives the address."""
    try:
        server = _Server(listener, port, ready, metrics)
    except OSError as error:
        raise OSError(f"cannot listen on {listener.address(port)}: {error.strerror}; set --metrics-port") from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield listener.address(server.server_address[1])
        finally:
            server.shutdown()
