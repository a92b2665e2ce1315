apiVersion: apps/v1
kind: Deployment
metadata:
  name: tremorline-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app: tremorline-gateway}
  template:
    metadata:
      labels: {app: tremorline-gateway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      terminationGracePeriodSeconds: 45
      enableServiceLinks: false  # their variables would start with TREMORLINE_, like the settings
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
      containers:
        - name: gateway
          image: tremorline
          args: [serve]
          envFrom:
            - configMapRef: {name: tremorline}
            - secretRef: {name: tremorline-services}
            - secretRef: {name: tremorline-signing}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
---
apiVersion: v1
kind: Service
metadata:
  name: tremorline-gateway
spec:
  selector: {app: tremorline-gateway}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tremorline-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tremorline-gateway}
