# For the Prometheus Operator, which ignores the pods' annotations. Apply it in their namespace, with
# the labels that your Prometheus's podMonitorSelector asks for.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: repstream
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchExpressions:
      - key: app.kubernetes.io/name
        operator: In
        values: [repstream-worker, repstream-bridge, repstream-automod]
  podMetricsEndpoints:
    - {port: metrics, interval: 30s}
