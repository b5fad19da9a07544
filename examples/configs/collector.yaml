# yaml-language-server: $schema=../../config/schema.json
# Send everything to a Collector over gRPC.
service:
  telemetry:
    logs:
      level: ${LOG_LEVEL:-info}
      resource:
        service.name: ${SERVICE:-checkout}
      redact:
        keys: [password, authorization]
      console:
        mirror: error

pipelines:
  - name: logs
    receivers: [telemetry_channel]
    exporters:
      - otlp:
          endpoint: ${COLLECTOR:-http://localhost:4317}
          compression: gzip
