from argparse import Namespace
from pathlib import Path

import yaml

from monitor.settings.sources import read_settings, require_guarded

CONFIG = Path(__file__).parents[2] / "config"
SERVICES = yaml.safe_load((CONFIG / "compose.yaml").read_text())["services"]


def test_mounted_files_exist_and_ports_stay_on_loopback():
    mounts = [mount.split(":")[0] for each in SERVICES.values() for mount in each["volumes"]]
    assert [path for path in mounts if path[0] == "." and not (CONFIG / path).exists()] == []
    ports = [port for each in SERVICES.values() for port in each.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_the_daemon_accepts_its_environment(tmp_path):
    service = SERVICES["gridrisk"]
    for secret in service["secrets"]:
        (tmp_path / secret).write_text(f"the {secret} of this test".replace(" ", "-"))
    environment = {
        name: value.replace("/run/secrets", str(tmp_path)).replace("${CASE:-rts79}", "rts79")
        for name, value in service["environment"].items()
    }
    settings = read_settings(Namespace(config=None), environment)
    require_guarded(settings)
    assert {settings.broker.host, settings.db.host} < set(SERVICES)
    assert settings.db.password == "the-db_password-of-this-test"


def test_mosquitto_is_set_as_the_manual_says():
    manual = (CONFIG.parent / "docs" / "operations.md").read_text()
    asked = manual.partition("For Mosquitto:")[2].split("```")[1].strip().splitlines()
    shipped = (CONFIG / "compose" / "mosquitto.conf").read_text().splitlines()
    assert set(asked) - set(shipped) == {"persistence_location /var/lib/mosquitto/"}
