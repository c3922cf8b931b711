{{- /* files/alerts.yaml is a plain rule file. This narrows it to one release and applies the values. */ -}}
{{- if .Values.prometheusRule.enabled -}}
{{- $values := .Values.prometheusRule -}}
{{- $selector := printf "namespace=%q, job=%q" .Release.Namespace (include "squintstream.fullname" .) -}}
{{- $period := $values.jobPeriod | default "1d" -}}
{{- $unit := regexFind "[mhd]" $period -}}
{{- $periodSeconds := mul (trimSuffix $unit $period | atoi) (get (dict "m" 60 "h" 3600 "d" 86400) $unit) -}}
{{- $group := first (.Files.Get "files/alerts.yaml" | fromYaml).groups -}}
{{- $rules := list -}}
{{- $unknown := $values.overrides -}}
{{- range $rule := $group.rules -}}
{{- $override := dig $rule.alert dict $values.overrides -}}
{{- $unknown = omit $unknown $rule.alert -}}
{{- if dig "enabled" true $override -}}
{{- $expr := replace "86400" (toString $periodSeconds) $rule.expr -}}
{{- range $days := regexFindAll `\b[0-9]+d([0-9]+h)?\b` $expr -1 -}}
{{- $parts := trimSuffix "h" $days | splitList "d" -}}
{{- $hours := add (mul (first $parts | atoi) 24) (last $parts | atoi) -}}
{{- $expr = regexReplaceAll (printf `\b%s\b` $days) $expr (printf "%ds" (div (mul $hours $periodSeconds) 24)) -}}
{{- end -}}
{{- $_ := set $rule "expr" (replace `job="squint"` (default $selector $values.selector) $expr) -}}
{{- $_ := set $rule "labels" (merge (pick $override "severity") $values.alertLabels $rule.labels) -}}
{{- $_ := set $rule.annotations "runbook_url" (replace "docs/runbook.md" $values.runbookUrl $rule.annotations.runbook_url) -}}
{{- $rules = append $rules (merge (pick $override "for") $rule) -}}
{{- end -}}
{{- end -}}
{{- with $unknown -}}
{{- fail (printf "prometheusRule.overrides: there is no alert %s; files/alerts.yaml names them" (keys . | sortAlpha | join ", ")) -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "squintstream.metadata" (dict "root" . "labels" $values.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
