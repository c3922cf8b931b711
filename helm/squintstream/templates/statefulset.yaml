{{- $selector := include "squintstream.selectorLabels" . | fromYaml -}}
{{- $apiPort := include "squintstream.apiPort" . -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "squintstream.metadata" (dict "root" .) | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  serviceName: {{ include "squintstream.fullname" . }}
  podManagementPolicy: Parallel
  {{- with int .Values.minReadySeconds }}
  minReadySeconds: {{ . }}
  {{- end }}
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge dict $selector .Values.podLabels .Values.commonLabels | toYaml | nindent 8 }}
      {{- with merge dict .Values.podAnnotations .Values.commonAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "squintstream.podSettings" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      {{- range $field, $value := pick .Values "affinity" "initContainers" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- with include "squintstream.serviceAccountName" . }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      {{- with .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- range . }}
        - {{ merge (dict "labelSelector" (default (dict "matchLabels" $selector) .labelSelector)) . | toYaml | indent 10 | trim }}
        {{- end }}
      {{- end }}
      containers:
        - name: squint
          args: [run]
          {{- include "squintstream.containerSettings" . | nindent 10 }}
          ports:
            - name: http
              containerPort: {{ int .Values.operator.httpPort }}
            {{- with $apiPort }}
            - name: api
              containerPort: {{ . }}
            {{- end }}
          # /healthz does not depend on Kafka or on the state: a restart cures no outage, and
          # would only repeat a restore or a rebalance.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            {{- include "squintstream.probe" (list .Values.startupProbe 2 2 150) | nindent 12 }}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            {{- include "squintstream.probe" (list .Values.livenessProbe 10 5 6) | nindent 12 }}
          # A rolling update waits on this, so it moves on only when the new pod has restored.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            {{- include "squintstream.probe" (list .Values.readinessProbe 5 5 3) | nindent 12 }}
          volumeMounts:
            - {name: state, mountPath: /var/lib/squint}
            {{- include "squintstream.volumeMounts" . | nindent 12 }}
            {{- if $apiPort }}
            - {name: api-token, mountPath: /etc/squint/api, readOnly: true}
            {{- end }}
        {{- with .Values.sidecars }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      volumes:
        {{- include "squintstream.volumes" . | nindent 8 }}
        {{- if not .Values.persistence.enabled }}
        - {name: state, emptyDir: {}}
        {{- end }}
        {{- if $apiPort }}
        - name: api-token
          projected:
            defaultMode: 288
            sources:
              - secret:
                  name: {{ .Values.api.secretName | quote }}
                  items:
                    - {key: {{ .Values.api.tokenKey | default "token" | quote }}, path: token}
        {{- end }}
  {{- if .Values.persistence.enabled }}
  # Claim templates are immutable, so they carry no version and none of the extra labels.
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ include "squintstream.text" .Values.persistence.size | quote }}
  {{- end }}
