# yaml-language-server: $schema=../../config/schema.json
# For development: print at the call, and send nothing.
service:
  telemetry:
    logs:
      level: debug,grpc=warn
      add_source: true
