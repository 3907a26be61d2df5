# For docker-compose.yml. The rules and the dashboard expect one scrape job for each Weir job, named weir or weir-*.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: weir
    static_configs:
      - targets: ["weir:9464"]
