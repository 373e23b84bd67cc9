"""The outside world: case files, messages, MQTT, SQL, Prometheus and HTTP."""
