import re
import subprocess
from pathlib import Path

import yaml

from tests.services import program

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"
RULES = CONFIG / "prometheus" / "rules.yml"


def promtool(*words):
    done = subprocess.run([program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_are_valid_and_pass_their_tests():
    promtool("check", "rules", RULES)
    promtool("test", "rules", RULES.with_name("rules.test.yml"))


def test_the_scrape_examples_are_valid():
    promtool("check", "config", CONFIG / "prometheus" / "prometheus.yml")
    promtool("check", "config", "--syntax-only", CONFIG / "compose" / "prometheus.yml")


def test_each_alert_has_a_test_and_a_runbook_entry():
    rules = [
        rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]
    ]
    rules = [rule for rule in rules if "alert" in rule]
    entries = re.findall(
        r"^### (\w+)\n\n\*(\w+)", (ROOT / "docs" / "alerting.md").read_text(), re.M
    )
    severities = {rule["alert"]: rule["labels"]["severity"].title() for rule in rules}
    assert dict(entries) == severities
    for rule in rules:
        assert rule["annotations"]["runbook"] == f"docs/alerting.md#{rule['alert'].lower()}"
        assert rule["alert"] in RULES.with_name("rules.test.yml").read_text()


def test_alertmanager_routes_each_kind():
    file = f"--config.file={CONFIG / 'prometheus' / 'alertmanager.yml'}"
    routes = {
        ("kind=risk", "severity=warning"): "control-room",
        ("kind=monitor", "severity=critical"): "control-room,support",
        ("kind=monitor", "severity=warning"): "support",
    }
    for labels, receivers in routes.items():
        command = program("amtool"), "config", "routes", "test", file, *labels
        assert subprocess.check_output(command, text=True).strip() == receivers
