"""Real servers on free loopback ports, for tests and benchmarks. Each is a context manager."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import psutil
import pytest
import sqlalchemy as sa
import yaml
from prometheus_client.parser import text_string_to_metric_families

from adapters.history.database import parse_url
from adapters.mqtt.broker import parse_broker
from adapters.mqtt.publisher import Publisher

ROOT = Path(__file__).parents[1]
# The first start on a machine compiles the kernels, perhaps while other tests load it.
PATIENCE_SECONDS = 240
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    """Below the range that the kernel hands out, so that it stays free through a restart."""
    while True:
        port = 20_000 + int.from_bytes(os.urandom(2)) % 12_000
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


def wait_for(find, seconds=PATIENCE_SECONDS, every=0.02):
    """What `find` returns, as soon as that is true."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(every)
    return found


def program(name):
    """Its path. Debian keeps some servers off the PATH."""
    folders = [os.environ["PATH"], "/usr/sbin", *Path("/usr/lib/postgresql").glob("*/bin")]
    path = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    return path or pytest.skip(f"{name} is not installed")


def listening(port):
    with closing(socket.socket()) as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def query(url, statement):
    """The rows that a SQL statement gives, if any."""
    engine = sa.create_engine(parse_url(url), poolclass=sa.NullPool)
    with engine.begin() as connection:
        result = connection.exec_driver_sql(statement)
        return [tuple(row) for row in result] if result.returns_rows else None


class Service:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def restart(self):
        self.stop()
        self.start()


class Process(Service):
    """Its output goes to the file `self.log`."""

    process = None

    def launch(self, command, port, **options):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)
        wait_for(lambda: self.process.poll() is not None or listening(port))
        assert self.process.poll() is None, self.log.read_text()

    def stop(self, how=signal.SIGTERM):
        """Its exit code."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()


class Mosquitto(Process):
    """Set as docs/operations.md asks. `more` is further lines of its configuration."""

    def __init__(self, folder, more="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log, self._config = Path(folder, "mosquitto.log"), Path(folder, "mosquitto.conf")
        self.configure(more)

    def configure(self, more):
        folder = self._config.parent
        self._config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            "max_queued_messages 100000\nmax_inflight_messages 1000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{more}\n"
        )

    def start(self):
        self.launch([program("mosquitto"), "-c", self._config], self.port)

    def forget(self):
        """A restart that loses every session, as without persistence."""
        self.stop()
        self._config.with_name("mosquitto.db").unlink(missing_ok=True)
        self.start()


class RabbitMq(Process):
    """With its MQTT plugin. Each of its listeners is on loopback."""

    def __init__(self, folder):
        self.folder, self.port, self.log = folder, free_port(), Path(folder, "rabbitmq.log")
        self.url = f"mqtt://127.0.0.1:{self.port}"
        Path(folder, "plugins").write_text("[rabbitmq_mqtt].")
        Path(folder, "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )

    def start(self):
        # What is on Debian's PATH is a wrapper that runs the machine's own node.
        server = program("/usr/lib/rabbitmq/bin/rabbitmq-server")
        self._mapper, port = Process(), free_port()
        self._mapper.log = self.log
        self._mapper.launch([program("epmd"), "-address", "127.0.0.1", "-port", str(port)], port)
        own = {
            "NODENAME": "test@localhost",
            "DIST_PORT": str(free_port()),
            "CONFIG_FILE": f"{self.folder}/rabbitmq.conf",
            "ENABLED_PLUGINS_FILE": f"{self.folder}/plugins",
            "MNESIA_BASE": f"{self.folder}/data",
            "LOG_BASE": str(self.folder),
            "SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
        }
        environment = os.environ | {f"RABBITMQ_{name}": value for name, value in own.items()}
        environment |= {"HOME": str(self.folder), "ERL_EPMD_PORT": str(port)}
        self.launch([server], self.port, env=environment)

    def stop(self):
        """As a crash would, which saves the seconds that it takes over a clean stop."""
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        super().stop(signal.SIGKILL)
        self._mapper.stop()


class Postgres(Service):
    def __init__(self, folder):
        self.port, self.log = free_port(), Path(folder, "postgres.log")
        self.url = self.dsn = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._control, self._databases = program("pg_ctl"), 0
        # It refuses to run as root, and another user cannot enter the test's own folder.
        self._user = "postgres" if os.getuid() == 0 else None
        self._data = tempfile.mkdtemp(prefix="gridrisk-postgres-")
        if self._user:
            shutil.chown(self._data, self._user)
        self._run(program("initdb"), "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync")

    def __exit__(self, *_):
        with suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self._data)

    def start(self):
        # A zone far from UTC shows up any time that is stored or read without its own.
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c timezone=Asia/Kathmandu"
        self._run(self._control, "start", "--wait", "-o", options)

    def stop(self):
        """As a crash would."""
        self._run(self._control, "stop", "--wait", "-m", "immediate")

    def new_database(self):
        """The URL of an empty one."""
        import psycopg

        self._databases += 1
        with psycopg.connect(self.dsn, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE test{self._databases}")
        return f"{self.url.rpartition('/')[0]}/test{self._databases}"

    def _run(self, *command):
        with self.log.open("ab") as log:
            where = {"cwd": self._data, "user": self._user, "stdout": log, "stderr": log}
            subprocess.run([*command, "-D", self._data], check=True, **where)


class Prometheus(Process):
    """With the example configuration, aimed at the test's daemon and sped up."""

    def __init__(self, folder, target, scrape="1s"):
        self.folder, self.port, self.log = folder, free_port(), folder / "prometheus.log"
        config = yaml.safe_load((ROOT / "config/prometheus" / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": scrape, "evaluation_interval": scrape}
        config["rule_files"] = [str(ROOT / "config/prometheus" / x) for x in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
        del config["alerting"]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

    def start(self):
        flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data"
        address = f"--web.listen-address=127.0.0.1:{self.port}"
        self.launch([program("prometheus"), *flags, address], self.port, cwd=self.folder)

    def query(self, expression):
        """The labels of each series."""
        url = f"http://127.0.0.1:{self.port}/api/v1/query?query={urllib.parse.quote(expression)}"
        try:
            with _DIRECT.open(url) as reply:
                return [series["metric"] for series in json.load(reply)["data"]["result"]]
        except urllib.error.HTTPError as error:
            assert error.code == 503, f"{expression}: {error.read()}"
            return []


class Feed:
    """Publishes to one grid, and collects what comes back in `results` and `rejected`."""

    def __init__(self, broker_url, grid, **credentials):
        self._broker, self.grid = replace(parse_broker(broker_url), **credentials), grid
        self.results, self.rejected = [], []

    def __enter__(self):
        self._publisher = Publisher(self._broker).__enter__()
        for kind, heard in ("result", self.results), ("rejected", self.rejected):
            self._publisher.listen(self.grid, kind, lambda x, to=heard: to.append(json.loads(x)))
        return self

    def __exit__(self, *failure):
        self._publisher.__exit__(*failure)

    def publish(self, message, kind="snapshot"):
        self._publisher.publish(self.grid, message, kind)

    def assess(self, message, kind="snapshot"):
        """The first result for this message's time that arrives after it is sent."""
        time, seen = datetime.fromisoformat(message["timestamp"]), len(self.results)
        self.publish(message, kind)
        return wait_for(
            lambda: [
                x for x in self.results[seen:] if datetime.fromisoformat(x["timestamp"]) == time
            ],
            every=0.001,
        )[0]

    def refusal(self, message, kind="snapshot"):
        seen = len(self.rejected)
        self.publish(message, kind)
        return wait_for(lambda: self.rejected[seen:])[0]["reason"]


class Daemon(Process):
    """`gridrisk serve`. Keyword arguments are settings, and `tables` is TOML to follow them."""

    def __init__(self, folder, case="rts79", tables="", **settings):
        self.folder, self.port = Path(folder), free_port()
        self.folder.mkdir(exist_ok=True)
        self.environment = {}
        self.log, self.config = self.folder / "daemon.log", self.folder / "gridrisk.toml"
        self.http = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.http}"
        self.settings = {
            "case": case,
            "http": self.http,
            "db": f"sqlite:///{self.folder}/history.db",
            "state_dir": self.folder / "state",
            "embedded_broker_port": free_port(),
            "worker_timeout": PATIENCE_SECONDS,
        }
        self.configure(tables, **settings)
        self.grid = settings.get("grid") or Path(case).stem
        embedded = f"mqtt://127.0.0.1:{self.settings['embedded_broker_port']}"
        self.broker = settings.get("broker", embedded)

    def configure(self, tables="", **settings):
        self.settings |= settings
        lines = [f"{key} = {json.dumps(x, default=str)}" for key, x in self.settings.items()]
        self.config.write_text("\n".join([*lines, tables]))

    def start(self, ready=True):
        command = [sys.executable, "-m", "monitor", "serve", "--config", self.config]
        self.launch(command, self.port, cwd=ROOT, env=os.environ | self.environment)
        if ready:
            wait_for(lambda: self.ready)

    @property
    def ready(self):
        assert self.process.poll() is None, self.log.read_text()
        return self.request("/readyz")[0] == 200

    @property
    def workers(self):
        children = psutil.Process(self.process.pid).children()
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    def feed(self, grid=None):
        return Feed(self.broker, grid or self.grid)

    def publish(self, message, kind="snapshot", grid=None):
        with self.feed(grid) as feed:
            feed.publish(message, kind)

    def assess(self, message, kind="snapshot", grid=None):
        with self.feed(grid) as feed:
            return feed.assess(message, kind)

    def request(self, path, body=None, headers=None, method=None):
        """The status and the text. A body makes it a POST."""
        if headers is None:
            token = self.settings.get("http_token")
            headers = {"Authorization": f"Bearer {token}"} if token else {}
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        try:
            response = _DIRECT.open(
                urllib.request.Request(self.url + path, data, headers, method=method),
                timeout=PATIENCE_SECONDS,
            )
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def get(self, path, body=None):
        status, text = self.request(path, body)
        assert status == 200, text
        return json.loads(text)

    def latest(self, grid=None):
        """None until there is a result."""
        status, text = self.request(f"/api/v1/grids/{grid or self.grid}/latest")
        return json.loads(text) if status == 200 else None

    def metric(self, name, **labels):
        """The first sample with these labels, or None."""
        for family in text_string_to_metric_families(self.request("/metrics")[1]):
            for sample in family.samples:
                if sample.name == name and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    def sql(self, statement):
        return query(self.settings["db"], statement)
