"""HTTP: the page, the API, /metrics and the health checks."""
