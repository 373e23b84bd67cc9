"""The daemon on brokers that refuse, drop or rename things."""

import json
import ssl
import subprocess
from contextlib import closing
from pathlib import Path
from queue import SimpleQueue

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from adapters.mqtt.broker import Broker
from adapters.mqtt.embedded import EmbeddedBroker
from tests.feeds import snapshot
from tests.services import Daemon, Mosquitto, RabbitMq, program, wait_for

QUICK = {"case": "rbts", "cov": 0.1, "budget": 60}


def problems(daemon):
    return " ".join(daemon.get("/api/v1/grids")["grids"][0]["problems"])


def test_a_refused_subscription_is_tried_again(tmp_path):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    control = {"acltype": "publishClientSend", "topic": "$CONTROL/#", "allow": True}
    # As an access list that predates the topic would.
    old = {"acltype": "subscribeLiteral", "topic": "gridrisk/rbts/schedule", "allow": False}
    security = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True},
        "roles": [{"rolename": "all", "acls": [control, old]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    (file := tmp_path / "security.json").write_text(json.dumps(security))
    more = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {file}"
    with Mosquitto(tmp_path, more) as broker:
        daemon = Daemon(tmp_path, **QUICK, broker=broker.url)
        try:
            daemon.start(ready=False)
            wait_for(lambda: "did not grant" in problems(daemon))
            allow = {"command": "setDefaultACLAccess", "acls": [{"acltype": "subscribe"}]}
            allow["acls"][0]["allow"] = True
            client = Broker("127.0.0.1", broker.port).client()
            client.connect("127.0.0.1", broker.port)
            client.publish("$CONTROL/dynamic-security/v1", json.dumps({"commands": [allow]}))
            wait_for(lambda: daemon.metric("gridrisk_mqtt_connected"), 20)
            assert daemon.assess(snapshot(0))["state"] == "normal"
            assert broker.log.read_text().count("as gridrisk-rbts") == 1
            assert problems(daemon) == ""
            assert "the broker has refused" in daemon.request("/api/v1/grids/rbts/outlook")[1]
        finally:
            daemon.stop()


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_a_result_above_the_brokers_limit_is_cut_short(tmp_path, limit):
    """The first closes the connection. The second acknowledges the result, and drops it."""
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{limit} 5000") as broker,
        Daemon(tmp_path, **QUICK, broker=broker.url) as daemon,
        daemon.feed() as feed,
    ):
        feed.assess(snapshot(0))
        wait_for(lambda: (daemon.latest()["explanation"] or {}).get("complete"))
        assert len(json.dumps(daemon.latest())) > 5000
        wait_for(lambda: "left_out" in feed.results[-1], 30)
        assert feed.results[-1]["horizons"] == daemon.latest()["horizons"]
        assert "cut short" in feed.results[-1]["assumptions"][-1]

        connections = broker.log.read_text().count("as gridrisk-rbts")
        feed.assess(snapshot(60))
        wait_for(lambda: "left_out" in feed.results[-1], 30)
        assert broker.log.read_text().count("as gridrisk-rbts") == connections < 6


def test_a_name_with_a_dot_on_rabbitmq(tmp_path):
    with (
        RabbitMq(tmp_path) as broker,
        Daemon(tmp_path, **QUICK, broker=broker.url, grid="north.400kV") as daemon,
    ):
        daemon.publish(snapshot(0))
        wait_for(daemon.latest, 30)
        daemon.restart()
        result = daemon.assess(snapshot(60, outages=[{"id": "G1"}]), "update")
        assert (result["state"], problems(daemon)) == ("contingency", "")


def test_a_daemon_that_cannot_hear_says_so(tmp_path):
    """Mosquitto grants the subscription, and then delivers nothing."""
    (rights := tmp_path / "rights").write_text("topic write gridrisk/#\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rights}") as broker,
        Daemon(tmp_path, **QUICK, broker=broker.url) as daemon,
    ):
        assert "may read its topics" in problems(daemon)
        assert "may read its topics" in daemon.log.read_text()
        rights.write_text("topic write gridrisk/#\ntopic read gridrisk/rbts/+\n")
        broker.restart()
        wait_for(lambda: daemon.log.read_text().count("subscribed at") == 2)
        daemon.assess(snapshot(0))
        assert problems(daemon) == ""


@pytest.mark.parametrize("protocol", [paho.MQTTv5, paho.MQTTv31])
def test_the_embedded_broker_answers_another_version(protocol):
    answers = SimpleQueue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "sender", protocol=protocol)
    client.on_connect = lambda client, data, flags, reason, _: answers.put(str(reason))
    # As mosquitto_pub does. Read as MQTT 3.1.1, a property is the length of a very long client id.
    properties = Properties(PacketTypes.CONNECT)
    properties.ReceiveMaximum = 20
    options = {"properties": properties} if protocol == paho.MQTTv5 else {}
    with closing(EmbeddedBroker(0)) as broker:
        client.connect(broker.address.host, broker.address.port, **options)
        client.loop_start()
        try:
            assert answers.get(timeout=10) == "Unsupported protocol version"
        finally:
            client.loop_stop()


def test_a_private_authority_is_trusted_under_the_defaults_of_python_3_13(tmp_path, monkeypatch):
    """Made as most guides say, its certificate has no key usage."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {key} -subj /CN=authority -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=localhost -keyout own.key -out own.csr",
        "x509 -req -in own.csr -CA ca.pem -CAkey ca.key -out own.pem",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True)

    def strict(default=ssl.create_default_context, **options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    more = f"allow_anonymous true\ncertfile {tmp_path}/own.pem\nkeyfile {tmp_path}/own.key"
    with Mosquitto(tmp_path, more) as server:
        client = Broker("localhost", server.port, True, ca_file=tmp_path / "ca.pem").client()
        assert client.connect("localhost", server.port) == 0
        with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
            client.connect("127.0.0.1", server.port)
