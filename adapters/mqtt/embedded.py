"""A broker in this process, on loopback only. It keeps nothing across a restart."""

import asyncio
import logging
import socket
import threading
from contextlib import closing, suppress

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker as Amqtt
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

from adapters.mqtt.broker import Broker
from models.errors import InputError

log = logging.getLogger(__name__)

_HOST = "127.0.0.1"
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {f"{__name__}.AdmitAll": {}},
}
_MQTT_3_1_1, _MQTT_5 = b"\0\4MQTT\4", b"\0\4MQTT\5"
"""The protocol's name and level, with which the body of a CONNECT packet begins."""
_UNSUPPORTED_IN_3, _UNSUPPORTED_IN_5 = b"\x20\2\0\1", b"\x20\3\0\x84\0"
"""The CONNACK packet that refuses a version of the protocol."""


class AdmitAll(BaseAuthPlugin):
    """amqtt's own plugin for anonymous clients would also discard their sessions."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class _Amqtt(Amqtt):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt 0.12 greets each client with the retained messages of everyone's subscriptions."""
        if any(each is session for each, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class _Reader(StreamReaderAdapter):
    """Can look at the start of a connection, and still hand it on whole."""

    _ahead = b""

    async def protocol(self) -> bytes:
        """It follows the packet's type and its length, whose last byte is below 128."""
        start = await super().read(2)
        while start[-1] >= 128 and len(start) < 5:
            start += await super().read(1)
        protocol = await super().read(len(_MQTT_3_1_1))
        self._ahead = start + protocol
        return protocol

    async def read(self, n: int = -1) -> bytes:
        if not self._ahead:
            return await super().read(n)
        known = self._ahead if n < 0 else self._ahead[:n]
        self._ahead = self._ahead[len(known) :]
        return known + await super().read(n if n < 0 else n - len(known))


class EmbeddedBroker:
    """A small MQTT broker that runs until it is closed."""

    def __init__(self, port: int) -> None:
        """Listens at once; 0 takes any that is free."""
        try:
            self._socket = socket.create_server((_HOST, port))
        except OSError as error:
            raise InputError(
                f"the embedded broker cannot listen on {_HOST}:{port}: {error.strerror}. To use a "
                f"broker that is there, give --broker mqtt://{_HOST}:{port}; "
                "for another port, set embedded_broker_port"
            ) from None
        self.address = Broker(_HOST, self._socket.getsockname()[1])
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="broker", daemon=True)
        # It reports every client that leaves as if that were a fault.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(5)

    def _run(self) -> None:
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        broker = _Amqtt(dict(_CONFIG))
        await broker.start()

        async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with suppress(asyncio.CancelledError, EOFError, OSError), closing(writer):
                incoming = _Reader(reader)
                if (protocol := await incoming.protocol()) == _MQTT_3_1_1:
                    await broker.external_connected(
                        incoming, StreamWriterAdapter(writer), "default"
                    )
                    return
                # amqtt would misread the rest, and wait for ever for more.
                log.warning("the embedded broker refused a client: it speaks only MQTT 3.1.1")
                writer.write(_UNSUPPORTED_IN_5 if protocol == _MQTT_5 else _UNSUPPORTED_IN_3)
                await writer.drain()

        server = await asyncio.start_server(connected, sock=self._socket)
        while not self._stopping.is_set():
            await asyncio.sleep(0.1)
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)
