# yaml-language-server: $schema=../../config/schema.json
# Send to a vendor with a token, and fall back to a file.
service:
  telemetry:
    logs:
      level: info

pipelines:
  - name: logs
    receivers: [telemetry_channel]
    processors:
      - sample:
          ratio: 0.5
          keep_from: warn
      - transform:
          add: {deployment.environment.name: production}
    exporters:
      - failover:
          - otlphttp:
              endpoint: ${VENDOR:-https://localhost:4318}
              headers:
                authorization: Bearer ${TOKEN}
          - otlpfile:
              path: undelivered.jsonl
