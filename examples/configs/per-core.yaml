# yaml-language-server: $schema=../../config/schema.json
# Each core runs its own instance of a pipeline. Records with no core, and what
# overflows, go through the OpenTelemetry SDK.
service:
  telemetry:
    logs:
      internal_collection:
        enabled: true
        buffer_size_bytes: 64KiB
        flush_interval: 500ms
      global_collection:
        destination: sdk
        sdk:
          processors:
            - batch:
                exporter:
                  otlp:
                    endpoint: ${COLLECTOR:-http://localhost:4317}

pipelines:
  - name: cores
    receivers: [internal_telemetry]
    processors:
      - filter:
          exclude_messages: ["^health check"]
      - batch:
          send_batch_size: 2000
          timeout: 2s
    exporters:
      - otlp:
          endpoint: ${COLLECTOR:-http://localhost:4317}
