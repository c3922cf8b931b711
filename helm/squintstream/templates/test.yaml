{{- /* The headless Service's name stands for every replica, ready or not. */ -}}
{{- $name := include "squintstream.fullname" . -}}
{{- $args := list "check" "replicas" (printf "%s:%d" $name (int .Values.operator.httpPort)) -}}
{{- $account := include "squintstream.serviceAccountName" . -}}
apiVersion: v1
kind: Pod
{{ include "squintstream.jobPod" (dict "root" . "name" (printf "%s-test" $name) "args" $args "account" $account "annotations" (dict "helm.sh/hook" "test")) }}
