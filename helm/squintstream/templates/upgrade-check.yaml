{{- /*
A parked pod is ready, so that its cure can roll out. Helm alone would therefore roll out a topic
that parks every partition. This hook refuses such a topic before any pod is replaced.

It runs only if the upgrade changes which topics the replicas use. So it never stands in the way of
a new image, of scaling, or of any other cure for a release that is parked already.
*/ -}}
{{- $name := include "squintstream.fullname" . -}}
{{- if and .Release.IsUpgrade (ne (toString .Values.upgradeCheck) "false") (int .Values.replicas) -}}
{{- $running := dict -}}
{{- range dig "spec" "template" "spec" "containers" list (lookup "apps/v1" "StatefulSet" .Release.Namespace $name) -}}
{{- if eq .name "squint" -}}
{{- range .env -}}
{{- $_ := set $running .name .value -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- $changed := false -}}
{{- range include "squintstream.env" . | fromYamlArray -}}
{{- if has .name (list "SQUINT_BROKERS" "SQUINT_APP_ID" "SQUINT_INPUT" "SQUINT_OUTPUT") -}}
{{- $changed = or $changed (ne (toString .value) (toString (index $running .name))) -}}
{{- end -}}
{{- end -}}
{{- if $changed -}}
{{- /* An account that this very upgrade creates does not exist yet. */ -}}
{{- $account := include "squintstream.serviceAccountName" . -}}
{{- if and (.Values.serviceAccount).create (not (lookup "v1" "ServiceAccount" .Release.Namespace $account)) -}}
{{- $account = "" -}}
{{- end -}}
{{- $hook := dict
  "helm.sh/hook" "pre-upgrade"
  "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded"
  "helm.sh/hook-output-log-policy" "hook-failed" -}}
apiVersion: v1
kind: Pod
{{ include "squintstream.jobPod" (dict "root" . "name" (printf "%s-check" $name) "args" (list "check" "topics") "account" $account "annotations" $hook) }}
{{- end -}}
{{- end }}
