apiVersion: apps/v1
kind: Deployment
metadata:
  name: repstream-console
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: repstream-console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repstream-console}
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
          emptyDir: {sizeLimit: 256Mi}
      containers:
        - name: console
          image: repstream:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp} # for temporary files
          envFrom:
            - configMapRef: {name: repstream}
            - secretRef: {name: repstream-console}
          args: [console, --host, 0.0.0.0, --port, "8080"]
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: repstream-console
spec:
  selector: {app.kubernetes.io/name: repstream-console}
  ports:
    - {name: http, port: 80, targetPort: http}
