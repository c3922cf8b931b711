{{/* What the replicas have in common with the pods that run one command: checks and backups. */}}

{{- define "squintstream.podSettings" -}}
automountServiceAccountToken: false
# A Service named squint would add SQUINT_* variables, which the operator reads as flags.
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $field, $value := pick .Values "imagePullSecrets" "nodeSelector" "priorityClassName" "tolerations" }}
{{- if $value }}
{{ dict $field $value | toYaml }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "squintstream.containerSettings" -}}
image: {{ include "squintstream.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
env:
  {{- include "squintstream.env" . | nindent 2 }}
{{- with .Values.envFrom }}
envFrom:
  {{- toYaml . | nindent 2 }}
{{- end }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
{{- if .Values.resources }}
resources:
  {{- include "squintstream.resources" . | nindent 2 }}
{{- end }}
{{- end -}}

{{- define "squintstream.volumeMounts" -}}
- {name: tmp, mountPath: /tmp}
{{- if include "squintstream.secrets" . }}
- {name: kafka, mountPath: /etc/squint/kafka, readOnly: true}
{{- end }}
{{- if include "squintstream.wholeCA" . }}
- {name: kafka-ca, mountPath: /etc/squint/ca, readOnly: true}
{{- end }}
{{- with .Values.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "squintstream.volumes" -}}
- {name: tmp, emptyDir: {}}
{{- with include "squintstream.wholeCA" . }}
- name: kafka-ca
  projected:
    sources:
      - secret:
          name: {{ . | quote }}
{{- end }}
{{- with include "squintstream.secrets" . | trim }}
- name: kafka
  projected:
    defaultMode: 288 # 0440: the pod's fsGroup may read.
    sources:
      {{- . | nindent 6 }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/*
A probe's timing. Takes a list of its values and then the default period, timeout and threshold,
since an upgrade with --reuse-values may have none of the defaults in values.yaml.
*/}}
{{- define "squintstream.probe" -}}
{{- $defaults := dict "periodSeconds" (index . 1) "timeoutSeconds" (index . 2) "failureThreshold" (index . 3) -}}
{{- merge dict (default dict (first .)) $defaults | toYaml -}}
{{- end -}}

{{/*
The metadata and spec of a pod that runs one command with the operator's settings. Takes root, args
and account and, optionally, name, annotations, and a claim to mount at /backups.
*/}}
{{- define "squintstream.jobPod" -}}
{{- $root := .root -}}
{{- $values := $root.Values -}}
metadata:
  {{- with .name }}
  name: {{ quote . }}
  namespace: {{ $root.Release.Namespace | quote }}
  {{- end }}
  labels:
    {{- merge (include "squintstream.jobLabels" $root | fromYaml) $values.podLabels $values.commonLabels | toYaml | nindent 4 }}
  {{- with merge dict (default dict .annotations) $values.podAnnotations $values.commonAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  restartPolicy: Never
  {{- include "squintstream.podSettings" $root | nindent 2 }}
  {{- with .account }}
  serviceAccountName: {{ quote . }}
  {{- end }}
  {{- /* Rules that keep the replicas apart could leave no node for this pod. */}}
  {{- with ($values.affinity).nodeAffinity }}
  affinity:
    {{- dict "nodeAffinity" . | toYaml | nindent 4 }}
  {{- end }}
  {{- /* An ordinary sidecar would keep the pod from ending. An init container that restarts does not. */}}
  {{- $before := default list $values.initContainers }}
  {{- if semverCompare ">=1.29.0-0" $root.Capabilities.KubeVersion.Version }}
  {{- range $values.sidecars }}
  {{- $before = append $before (merge (dict "restartPolicy" "Always") .) }}
  {{- end }}
  {{- end }}
  {{- with $before }}
  initContainers:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - name: squint
      args: {{ toJson .args }}
      {{- include "squintstream.containerSettings" $root | nindent 6 }}
      volumeMounts:
        {{- include "squintstream.volumeMounts" $root | nindent 8 }}
        {{- if .claim }}
        - {name: squint-backups, mountPath: /backups}
        {{- end }}
  volumes:
    {{- include "squintstream.volumes" $root | nindent 4 }}
    {{- /* The user's own containers may mount the replicas' volume by its name. */}}
    - {name: state, emptyDir: {}}
    {{- with .claim }}
    - {name: squint-backups, persistentVolumeClaim: {claimName: {{ quote . }}}}
    {{- end }}
{{- end -}}
