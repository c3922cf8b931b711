{{- /* Any replica answers for any stream, so this spreads requests over the ready ones. */ -}}
{{- if include "squintstream.apiPort" . -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "squintstream.metadata" (dict "root" . "name" (printf "%s-api" (include "squintstream.fullname" .)) "annotations" .Values.api.serviceAnnotations) | nindent 2 }}
spec:
  selector:
    {{- include "squintstream.selectorLabels" . | nindent 4 }}
  ports:
    - name: api
      port: {{ include "squintstream.apiPort" . }}
      targetPort: api
{{- end }}
