# A manifest, not values: a pod that shows the volume of CLAIM at /data, read-only, for an hour.
# Copying files out of a pod needs tar, which the operator's image lacks. Pod Security "restricted"
# accepts this pod. Its user must be the one in podSecurityContext, who owns the files.
apiVersion: v1
kind: Pod
metadata:
  name: reader
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: reader
      image: busybox:1
      command: [sleep, "3600"]
      resources:
        requests: {cpu: 10m}
        limits: {memory: 64Mi}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: data, mountPath: /data, readOnly: true}
  volumes:
    - name: data
      persistentVolumeClaim: {claimName: CLAIM}
