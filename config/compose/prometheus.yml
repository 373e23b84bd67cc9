global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: gridrisk
    authorization: {credentials_file: /run/secrets/http_token}
    static_configs:
      - targets: ["gridrisk:8750"]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
