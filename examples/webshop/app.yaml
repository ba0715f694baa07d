# `make webshop` builds the image.
apiVersion: apps/v1
kind: Deployment
metadata: {name: webshop}
spec:
  replicas: 3
  selector:
    matchLabels: {app: webshop}
  template:
    metadata:
      labels: {app: webshop, podtable.io/store: shop}
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: app
          image: localhost/webshop:0.1.0
          args: [":8080"]
          readinessProbe:
            tcpSocket: {port: 8080}
            periodSeconds: 1
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata: {name: webshop}
spec:
  selector: {app: webshop}
  ports: [{port: 80, targetPort: 8080}]
