{{- with .Values.serviceAccount -}}
{{- if .create -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "squintstream.metadata" (dict "root" $ "name" (include "squintstream.serviceAccountName" $) "annotations" .annotations) | nindent 2 }}
automountServiceAccountToken: false
{{- else if .annotations -}}
{{- fail "serviceAccount.annotations go on an account that the chart makes: set serviceAccount.create" -}}
{{- end -}}
{{- end }}
