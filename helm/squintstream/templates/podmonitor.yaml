{{- if (.Values.podMonitor).enabled -}}
{{- if .Values.serviceMonitor.enabled -}}
{{- fail "two monitors would count everything twice: turn off either serviceMonitor.enabled or podMonitor.enabled" -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "squintstream.metadata" (dict "root" . "labels" .Values.podMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "squintstream.selectorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.podMonitor.interval | default "30s" }}
      # The job would be NAMESPACE/NAME. The alerts and the dashboard select NAME, as a ServiceMonitor gives it.
      relabelings:
        - {action: replace, targetLabel: job, replacement: {{ include "squintstream.fullname" . | quote }}}
{{- end }}
