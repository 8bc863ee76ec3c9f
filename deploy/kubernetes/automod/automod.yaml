# In a folder of its own, so that nothing is held unasked. See docs/moderation.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: repstream-automod
spec:
  replicas: 1 # a second one does no harm, and adds nothing
  selector:
    matchLabels: {app.kubernetes.io/name: repstream-automod}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repstream-automod}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # A Service named repstream-* would add REPSTREAM_* variables, which are unknown settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 1Gi}
      containers:
        - name: automod
          image: repstream:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp} # for temporary files
          envFrom:
            - configMapRef: {name: repstream}
            - secretRef: {name: repstream-automod}
          args: [automod]
          env:
            - {name: REPSTREAM_METRICS_ADDRESS, value: "0.0.0.0:9464"}
          ports:
            - {name: metrics, containerPort: 9464}
          readinessProbe: # it waits out an outage by itself
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 4Gi} # it grows with automod_ratings
