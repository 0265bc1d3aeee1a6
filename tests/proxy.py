"""A TCP proxy on loopback, whose links can be cut, or fall silent."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, port):
        self._target, self._listener = ("127.0.0.1", port), socket.create_server(("127.0.0.1", 0))
        self.port, self.links_made = self._listener.getsockname()[1], 0
        self.flowing = threading.Event()
        """While it is clear, the links stay open and pass nothing."""
        self.cut_after = None
        """Bytes. A link is cut once, just after the target has sent these."""
        self._sockets = set()
        self.flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._close(self._listener, *self._sockets.copy())
        self.flowing.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets |= {near, far}
                self.links_made += 1
                for ends in ((near, far, False), (far, near, True)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, sink, is_from_target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.flowing.wait()
                sink.sendall(data)
                if is_from_target and self.cut_after and self.cut_after in data:
                    break
        self._close(source, sink)

    def _close(self, *sockets):
        for own in sockets:
            self._sockets.discard(own)
            with suppress(OSError):
                own.shutdown(socket.SHUT_RDWR)
            own.close()
