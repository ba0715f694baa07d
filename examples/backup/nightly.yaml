apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: backups
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 1Gi}}
---
apiVersion: podtable.io/v1alpha1
kind: StoreBackup
metadata:
  name: nightly
spec:
  store: shop
  schedule: "0 3 * * *"
  keep: 7
  to:
    volume: {claimName: backups}
