# The monthly refresh in one pod, from the image of docker/Dockerfile.
# It is sized for about 2 million subscribers.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: callweave-refresh
spec:
  schedule: "0 3 2-4 * *" # a finished month is left alone, so the 3rd and 4th are retries
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      podFailurePolicy:
        rules:
          - action: FailJob # the input is at fault, so trying again at once would not help
            onExitCodes: { operator: In, values: [2] }
      template:
        spec:
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, fsGroup: 185 }
          containers:
            - name: callweave
              image: callweave
              command: [callweave, refresh, /data/calls, --root, /data/communities, --period, last]
              resources:
                requests: { cpu: "4", memory: 16Gi }
                limits: { memory: 16Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: callweave-data }
