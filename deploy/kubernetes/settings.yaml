# Settings that the workers and the console share. Each has a Secret of its own for the rest.
apiVersion: v1
kind: ConfigMap
metadata:
  name: repstream
data:
  REPSTREAM_BROKER: kafka:9092
  REPSTREAM_LOG_FORMAT: json
  REPSTREAM_PRESET: earned  # data stored under other scoring settings needs a rebuild first
