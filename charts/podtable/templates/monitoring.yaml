{{- $name := include "podtable.name" . }}
{{- $labels := merge (include "podtable.selector" . | fromYaml) .Values.monitoring.labels }}
{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {name: {{ $name }}, namespace: {{ .Release.Namespace }}, labels: {{ toJson $labels }}}
spec:
  selector:
    matchLabels:
      {{- include "podtable.selector" . | nindent 6 }}
  # Its series name the namespace of the resource that they are about.
  podMetricsEndpoints: [{port: metrics, honorLabels: true}]
{{- range $role, $label := dict "voters" "voter-of" "sidecars" "store" }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {name: {{ $name }}-{{ $role }}, namespace: {{ $.Release.Namespace }}, labels: {{ toJson $labels }}}
spec:
  namespaceSelector: {any: true}
  selector:
    matchExpressions: [{key: podtable.io/{{ $label }}, operator: Exists}]
  podMetricsEndpoints:
    - port: podtable-probes
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_label_podtable_io_{{ replace "-" "_" $label }}], targetLabel: store}
{{- end }}
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {name: {{ $name }}, namespace: {{ .Release.Namespace }}, labels: {{ toJson $labels }}}
spec:
  {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $name }}-dashboard, namespace: {{ .Release.Namespace }}, labels: {{ merge (dict "grafana_dashboard" "1") $labels | toJson }}}
data:
  podtable.json: {{ .Files.Get "monitoring/dashboard.yaml" | fromYaml | toJson | quote }}
{{- end }}
