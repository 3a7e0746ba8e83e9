apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ionsweep-store
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 200Gi
