{{- if .Values.networkPolicy.enabled }}
# The API server cannot be selected by labels, so the ports are open to all. The operator adds a policy for each store.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "podtable.namespacedMetadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "podtable.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: webhook}, {port: metrics}]
{{- end }}
