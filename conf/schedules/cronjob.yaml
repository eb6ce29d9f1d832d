# The monthly refresh in one pod, sized for about 2 million subscribers. Set the image and the claim.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: callweave-refresh
spec:
  schedule: "0 3 2-4 * *" # a finished month is left alone, so the 3rd and 4th are retries
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 72000 # if a missed job began weeks late, `last` could be another month
  jobTemplate:
    spec:
      activeDeadlineSeconds: 82800 # or a job that hangs would block every later one
      backoffLimit: 2
      podFailurePolicy:
        rules:
          - action: Ignore # an evicted pod is replaced without using up a try
            onPodConditions: [{ type: DisruptionTarget, status: "True" }]
          - action: FailJob # bad input, or late calls: trying again at once would not help
            onExitCodes: { containerName: callweave, operator: In, values: [2, 75] }
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            fsGroup: 185
            fsGroupChangePolicy: OnRootMismatch # or every start visits every file of the volume
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: callweave
              image: YOUR_IMAGE # built from docker/Dockerfile
              args: # not `command`, which would replace the entry point that passes signals on
                - callweave
                - refresh
                - /data/calls
                - --root=/data/communities
                - --period=last
                - --set=refresh.late_exit_status=75
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
              resources:
                requests: { cpu: "4", memory: 16Gi }
                limits: { memory: 16Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: callweave-data }
