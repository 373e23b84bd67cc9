# Prometheus and Alertmanager on the same machine as gridrisk.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  # The rules find the daemon by this name.
  - job_name: gridrisk
    static_configs:
      - targets: ["127.0.0.1:8750"]
    # If the daemon has an http_token:
    # authorization: {credentials_file: /etc/prometheus/gridrisk-token}

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
