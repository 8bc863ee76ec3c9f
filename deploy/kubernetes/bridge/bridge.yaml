# In a folder of its own, as it needs a file of yours. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: repstream-bridge
spec:
  replicas: 1 # a second one stands by
  selector:
    matchLabels: {app.kubernetes.io/name: repstream-bridge}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repstream-bridge}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # A Service named repstream-* would add REPSTREAM_* variables, which are unknown settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 10Gi}
        - name: sources
          configMap: {name: repstream-bridge}
      containers:
        - name: bridge
          image: repstream:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp} # a long history is sorted here
            - {name: sources, mountPath: /etc/repstream, readOnly: true}
          envFrom:
            - configMapRef: {name: repstream}
            - secretRef: {name: repstream-bridge}
          args: [bridge, /etc/repstream/bridge.toml]
          env:
            - {name: REPSTREAM_METRICS_ADDRESS, value: "0.0.0.0:9464"}
          ports:
            - {name: metrics, containerPort: 9464}
          readinessProbe: # it exits by itself when it cannot go on
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi} # it keeps every row in memory
