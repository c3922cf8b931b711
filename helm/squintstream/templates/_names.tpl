{{/*
The name of every object. A Service's name must be a DNS label, and a StatefulSet's must leave room
for a revision hash in a 63-character label. A name that has to be cut or changed gets a hash, so
that it stays distinct.
*/}}
{{- define "squintstream.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-squint" .Release.Name) (contains "squint" .Release.Name) -}}
{{- $name = default $name .Values.fullnameOverride -}}
{{- if regexMatch "^[a-z][a-z0-9-]{0,51}$" $name -}}
{{- $name -}}
{{- else -}}
{{- printf "squint-%s-%s" ($name | replace "." "-" | trunc 36) ($name | sha256sum | trunc 8) -}}
{{- end -}}
{{- end -}}

{{/* A namespace has no dots, so no two releases in a cluster get the same id. */}}
{{- define "squintstream.appId" -}}
{{- default (printf "%s.%s" .Release.Namespace .Release.Name) .Values.operator.appId -}}
{{- end -}}

{{/* Empty means the namespace's default account. */}}
{{- define "squintstream.serviceAccountName" -}}
{{- if .Values.serviceAccountName -}}
{{- .Values.serviceAccountName -}}
{{- else if (.Values.serviceAccount).create -}}
{{- include "squintstream.fullname" . -}}
{{- end -}}
{{- end -}}

{{/* These sit in immutable fields, so they hold nothing that an upgrade can change. */}}
{{- define "squintstream.selectorLabels" -}}
app.kubernetes.io/name: squintstream
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* The pods that run one command. Their own name keeps them out of the Services and the disruption budget. */}}
{{- define "squintstream.jobLabels" -}}
app.kubernetes.io/name: squintstream-job
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* The metadata of an object. Takes root and, optionally, name, labels and annotations. */}}
{{- define "squintstream.metadata" -}}
{{- $root := .root -}}
{{- $standard := dict
  "app.kubernetes.io/version" ($root.Chart.AppVersion | replace "+" "_")
  "app.kubernetes.io/managed-by" $root.Release.Service
  "helm.sh/chart" (printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_") -}}
name: {{ default (include "squintstream.fullname" $root) .name | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- merge (include "squintstream.selectorLabels" $root | fromYaml) (default dict .labels) $root.Values.commonLabels $standard | toYaml | nindent 2 }}
{{- with merge dict (default dict .annotations) $root.Values.commonAnnotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{- define "squintstream.image" -}}
{{- with .Values.image -}}
{{- if .digest -}}
{{- printf "%s@%s" .repository .digest -}}
{{- else -}}
{{- printf "%s:%s" .repository (default $.Chart.AppVersion .tag) -}}
{{- end -}}
{{- end -}}
{{- end -}}
