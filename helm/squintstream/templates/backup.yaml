{{- /* An upgrade with --reuse-values may have none of the defaults in values.yaml. */ -}}
{{- if (.Values.backup).enabled -}}
{{- $claim := .Values.backup.claimName | required "backups need a volume: set backup.claimName to a PersistentVolumeClaim that exists" -}}
{{- /* The replicas wait for Kafka for ever, and a backup that did so would never be seen to fail. */ -}}
{{- $args := list "state" "backup" "/backups" "--connect-timeout=1m" (printf "--keep=%d" (int (.Values.backup.keep | default 7))) -}}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- /* A CronJob's name may have only 52 characters, which leaves no room for a suffix. */}}
  {{- include "squintstream.metadata" (dict "root" .) | nindent 2 }}
spec:
  schedule: {{ .Values.backup.schedule | default "17 3 * * *" | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        {{- include "squintstream.jobPod" (dict "root" . "args" $args "account" (include "squintstream.serviceAccountName" .) "claim" $claim) | nindent 8 }}
{{- end }}
