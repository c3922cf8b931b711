{{- define "squintstream.egressToKafka" -}}
{{- $ports := .Values.networkPolicy.kafkaPorts -}}
{{- if not $ports -}}
{{- $ports = list -}}
{{- range include "squintstream.brokers" . | splitList "," -}}
{{- $ports = splitList ":" . | last | append $ports -}}
{{- end -}}
{{- end -}}
- ports:
    - {protocol: UDP, port: 53}
    - {protocol: TCP, port: 53}
- ports:
    {{- range uniq $ports }}
    - {protocol: TCP, port: {{ int . }}}
    {{- end }}
  {{- with .Values.networkPolicy.kafkaTo }}
  to:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}

{{- define "squintstream.egressToTokens" -}}
{{- with .Values.kafka.sasl.tokenUrl -}}
{{- $url := urlParse . -}}
- ports:
    - {protocol: TCP, port: {{ regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (ternary 443 80 (eq $url.scheme "https")) }}}
  {{- with $.Values.networkPolicy.tokenTo }}
  to:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}
{{- end -}}

{{- if .Values.networkPolicy.enabled -}}
{{- $apiPort := include "squintstream.apiPort" . -}}
{{- $replicas := list (dict "podSelector" (dict "matchLabels" (include "squintstream.selectorLabels" . | fromYaml))) -}}
{{- $jobs := list (dict "podSelector" (dict "matchLabels" (include "squintstream.jobLabels" . | fromYaml))) -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "squintstream.metadata" (dict "root" .) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "squintstream.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {protocol: TCP, port: http}
      {{- with .Values.networkPolicy.httpFrom }}
      from:
        {{- concat . $jobs | toYaml | nindent 8 }}
      {{- end }}
    {{- if $apiPort }}
    - ports:
        - {protocol: TCP, port: api}
      {{- with .Values.networkPolicy.apiFrom }}
      from:
        {{- concat $replicas . | toYaml | nindent 8 }}
      {{- end }}
    {{- end }}
  egress:
    {{- include "squintstream.egressToKafka" . | nindent 4 }}
    {{- if $apiPort }}
    - ports:
        - {protocol: TCP, port: {{ $apiPort }}}
      to:
        {{- toYaml $replicas | nindent 8 }}
    {{- end }}
    {{- include "squintstream.egressToTokens" . | nindent 4 }}
---
# For the pods of checks and backups. The release's test reads the replicas' metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "squintstream.metadata" (dict "root" . "name" (printf "%s-jobs" (include "squintstream.fullname" .))) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "squintstream.jobLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress:
    {{- include "squintstream.egressToKafka" . | nindent 4 }}
    - ports:
        - {protocol: TCP, port: {{ int .Values.operator.httpPort }}}
      to:
        {{- toYaml $replicas | nindent 8 }}
    {{- include "squintstream.egressToTokens" . | nindent 4 }}
{{- end }}
