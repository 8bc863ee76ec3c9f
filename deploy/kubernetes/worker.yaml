apiVersion: apps/v1
kind: Deployment
metadata:
  name: repstream-worker
spec:
  replicas: 2 # more than the setting `shards` adds nothing
  selector:
    matchLabels: {app.kubernetes.io/name: repstream-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repstream-worker}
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
          emptyDir: {sizeLimit: 256Mi}
      containers:
        - name: worker
          image: repstream:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp} # for temporary files
          envFrom:
            - configMapRef: {name: repstream}
            - secretRef: {name: repstream-worker}
          args: [worker]
          env:
            - {name: REPSTREAM_METRICS_ADDRESS, value: "0.0.0.0:9464"}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 10 # a stalled worker exits by itself first, and says why
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi} # state is in memory, and a lone survivor takes all of it
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: repstream-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: repstream-worker}
