apiVersion: batch/v1
kind: CronJob
metadata:
  name: tremorline-retraining
spec:
  schedule: "0 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid  # with no starting deadline, a missed run starts as soon as it can
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 21600
      template:
        spec:
          restartPolicy: Never
          tolerations:
            - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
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
            - name: retraining
              image: tremorline-train
              args: [retrain]
              envFrom:
                - configMapRef: {name: tremorline}
                - secretRef: {name: tremorline-services}
              env:
                - {name: TREMORLINE_DEVICE, value: auto}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits:
                  memory: 8Gi
                  nvidia.com/gpu: 1  # without this line it runs on any node, and fits on the CPU
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
