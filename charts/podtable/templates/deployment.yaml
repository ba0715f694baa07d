apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "podtable.namespacedMetadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "podtable.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "podtable.selector" . | nindent 8 }}
    spec:
      serviceAccountName: {{ include "podtable.name" . }}
      priorityClassName: {{ .Values.priorityClassName | quote }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    {{- include "podtable.selector" . | nindent 20 }}
      containers:
        - name: operator
          image: {{ include "podtable.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --name={{ include "podtable.name" . }}
            - --namespace={{ .Release.Namespace }}
            - --host=$(POD_IP)
            - --image={{ include "podtable.image" . }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            - --certificate-lifetime={{ .Values.certificates.lifetime }}
            - --authority-lifetime={{ .Values.certificates.authorityLifetime }}
            {{- if .Values.networkPolicy.enabled }}
            - --network-policies
            {{- end }}
            {{- range .Values.image.pullSecrets }}
            - --image-pull-secret={{ . }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: PODTABLE_LOG
              value: {{ .Values.log | quote }}
          ports:
            - {name: webhook, containerPort: 9443}
            - {name: metrics, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /healthz, port: webhook, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: webhook, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "podtable.namespacedMetadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "podtable.selector" . | nindent 6 }}
