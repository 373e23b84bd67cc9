"""A broker's address and credentials, and the topics used on it."""

import hashlib
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from models.errors import InputError

KEEPALIVE_SECONDS = 15
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def topic(grid: str, kind: str) -> str:
    return f"gridrisk/{grid}/{kind}"


def digest_of(kind: str, payload: bytes) -> str:
    """By which a message is known again, and the daemon's answer to it is known by its sender."""
    return hashlib.sha256(kind.encode() + payload).hexdigest()[:32]


def is_same_topic(delivered: str, subscribed: str) -> bool:
    """RabbitMQ delivers a topic with each of its dots turned into a slash."""
    return delivered in (subscribed, subscribed.replace(".", "/"))


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to log in to it."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def checked(self) -> Self:
        if self.password and not self.username:
            raise InputError("a password needs broker_username")
        if self.key_file and not self.cert_file:
            raise InputError("broker_key_file needs broker_cert_file")
        if self.tls:
            self._context()
        elif self.ca_file or self.cert_file:
            raise InputError("certificates need a URL that starts with mqtts://")
        return self

    def client(self, client_id: str = "") -> Client:
        """Not yet connected. Without an id it reconnects by itself.

        With one, the broker keeps its session, acks are manual, and it lasts for one connection.
        """
        lasting = bool(client_id)
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not lasting,
            reconnect_on_failure=not lasting,
            manual_ack=lasting,
        )
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(self._context())
        client.on_socket_open = _send_at_once
        client.reconnect_delay_set(1, 4)
        return client

    def _context(self) -> ssl.SSLContext:
        file = self.ca_file
        try:
            context = ssl.create_default_context(cafile=file)
            # Python 3.13 sets this, and would refuse many a private authority's certificate for
            # want of an extension. The chain, the dates and the name are checked without it.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if file := self.cert_file:
                # An empty password, or OpenSSL would stop to ask for one at the terminal.
                context.load_cert_chain(file, self.key_file, password="")
        except OSError as error:
            raise InputError(
                f"{file}: not a readable PEM certificate, or its key is missing, encrypted or "
                f"another's ({error})"
            ) from None
        return context


def parse_broker(url: str) -> Broker:
    """No message repeats the URL, which may hold a password."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        rest = parts.path.strip("/") + parts.query + parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or rest:
            raise ValueError
        parts.hostname.encode("idna")
        port = parts.port or _PORTS[parts.scheme]
    except ValueError:
        raise InputError("expected mqtt://HOST:PORT or mqtts://HOST:PORT") from None
    username, password = (unquote(x) if x else None for x in (parts.username, parts.password))
    return Broker(parts.hostname, port, parts.scheme == "mqtts", username, password)


def _send_at_once(client: Client, userdata: Any, connection: Any) -> None:
    """Nagle's algorithm would hold a result back for 40 ms behind the ack before it."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
