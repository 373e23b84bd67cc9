"""Serves a WSGI application from threads of this process."""

import ctypes
import platform
import socket
import threading
from typing import Any

import waitress

from models.errors import InputError

THREADS = 16
MOST_BODY_BYTES = 2**23
_M_ARENA_MAX = -8


class HttpServer:
    """The listening socket and the threads that answer on it."""

    def __init__(self, application: Any, host: str, port: int) -> None:
        """Takes the port at once; 0 takes any that is free."""
        family, shown = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
        try:
            listener = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            raise InputError(
                f"http: cannot listen on {shown}:{port}: {error}; choose another with --http"
            ) from None
        self.url = f"http://{shown}:{listener.getsockname()[1]}"
        _share_one_heap()
        self._channels: dict[int, Any] = {}
        self._server = waitress.create_server(
            application,
            map=self._channels,
            sockets=[listener],
            threads=THREADS,
            ident="gridrisk",
            max_request_body_size=MOST_BODY_BYTES,
            channel_timeout=30,
            connection_limit=500,
            asyncore_use_poll=True,
        )
        self._thread = threading.Thread(target=self._server.run, name="http", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._server.task_dispatcher.shutdown(timeout=1)
        if self._thread.is_alive():
            # Its loop ends when it has no sockets left, and they are its own to close.
            self._server.trigger.pull_trigger(self._close_channels)
            self._thread.join(2)
        else:
            self._close_channels()

    def _close_channels(self) -> None:
        for channel in list(self._channels.values()):
            channel.close()


def _share_one_heap() -> None:
    """glibc gives each thread a heap of its own, which stays as large as its largest answer.

    The threads take requests in turn, so memory would creep up to that many times the size.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
