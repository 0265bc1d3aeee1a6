global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gridcarve
    scheme: https
    authorization: {credentials_file: /credentials/client/token}
    tls_config: {ca_file: /credentials/client/ca.crt, server_name: gateway}
    # The name has an address for each gateway. All must be scraped, as each counts a share of the events.
    dns_sd_configs:
      - {names: [gateway-metrics], type: A, port: 9464}
