"""MQTT: where the broker is, a lasting session with it, and a broker of our own."""
