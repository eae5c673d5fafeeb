# A bot with nadeo-proxy as a native sidecar (Kubernetes 1.29 or later). First:
#   kubectl create secret generic nadeo --from-file=password
# With more than one replica, also set NADEO_PROXY_REDIS_URL_FILE, or each pod takes the whole budget.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: my-bot
spec:
  replicas: 1
  # A rolling update would run two proxies, each at the full rate.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: my-bot }
  template:
    metadata:
      labels: { app: my-bot }
    spec:
      securityContext: { fsGroup: 65532 }
      initContainers:
        - name: nadeo-proxy
          image: nadeo-proxy:0.1.0
          # This makes it a sidecar: it starts before the bot, and stops after it.
          restartPolicy: Always
          env:
            # Only this pod can reach loopback, so no key is needed. The kubelet cannot reach it
            # either, which is why the probes run commands.
            - { name: NADEO_PROXY_LISTEN, value: "127.0.0.1:8420" }
            - { name: NADEO_PROXY_LOGIN, value: your-login }
            - { name: NADEO_PROXY_PASSWORD_FILE, value: /run/secrets/nadeo/password }
            - { name: NADEO_PROXY_USER_AGENT, value: my-project / my-name / me@example.org }
            - { name: NADEO_PROXY_LOG_FORMAT, value: json }
          # `status` passes while the process answers, and `health` only while it has tokens.
          # A restart cures neither a wrong password nor an outage, so only readiness uses `health`.
          startupProbe:
            exec: { command: [nadeo-proxy, status] }
            periodSeconds: 1
            timeoutSeconds: 4
            failureThreshold: 30
          livenessProbe:
            exec: { command: [nadeo-proxy, status] }
            timeoutSeconds: 4
          readinessProbe:
            exec: { command: [nadeo-proxy, health] }
            timeoutSeconds: 4
          resources:
            requests: { cpu: 10m, memory: 32Mi }
            limits: { memory: 256Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: nadeo-secret, mountPath: /run/secrets/nadeo, readOnly: true }
            - { name: nadeo-state, mountPath: /state }
      containers:
        - name: bot
          image: my-bot
          env:
            - { name: NADEO_URL, value: "http://localhost:8420" }
      volumes:
        - name: nadeo-secret
          secret: { secretName: nadeo }
        - name: nadeo-state
          emptyDir: {}
