# A manifest, not values: a volume for backup.claimName. The chart does not make it, so that it
# outlasts the release. It needs room for one export more than backup.keep.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: squint-backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
