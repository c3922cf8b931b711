{{/*
The operator's settings are environment variables, not arguments, so that `kubectl exec POD --
squint state list` reaches the same brokers and topics with no flags. They are part of the pod
template, so changing one rolls the pods. An empty one is left out, and so is the partitioner "any",
which is the default of `run` and no choice for `send`.
*/}}
{{- define "squintstream.env" -}}
{{- include "squintstream.checkSASL" . -}}
{{- $operator := .Values.operator -}}
{{- $learner := .Values.learner -}}
{{- if and (int $learner.openRounds) (not $operator.blends) -}}
{{- fail "learner.openRounds makes streams live, and their forecasts need a topic: set operator.blends" -}}
{{- end -}}
{{- $tls := .Values.kafka.tls -}}
{{- $sasl := .Values.kafka.sasl -}}
{{- $prior := list -}}
{{- range $expert, $mass := $learner.prior -}}
{{- $prior = append $prior (printf "%s=%s" $expert (include "squintstream.text" $mass)) -}}
{{- end -}}
{{- $extensions := list -}}
{{- range $name, $value := $sasl.extensions -}}
{{- $extensions = append $extensions (printf "%s=%s" $name $value) -}}
{{- end -}}
{{- $settings := dict
  "GOMEMLIMIT" (include "squintstream.goMemLimit" .)
  "SQUINT_BROKERS" (include "squintstream.brokers" .)
  "SQUINT_CONNECT_TIMEOUT" .Values.kafka.connectTimeout
  "SQUINT_TLS" (ternary true "" $tls.enabled)
  "SQUINT_TLS_SERVER_NAME" $tls.serverName
  "SQUINT_TLS_CA_FILE" (and $tls.ca.secretName "/etc/squint/kafka/ca.crt")
  "SQUINT_TLS_CERT_FILE" (and $tls.client.secretName "/etc/squint/kafka/client.crt")
  "SQUINT_TLS_KEY_FILE" (and $tls.client.secretName "/etc/squint/kafka/client.key")
  "SQUINT_SASL_MECHANISM" $sasl.mechanism
  "SQUINT_SASL_USERNAME" $sasl.username
  "SQUINT_SASL_PASSWORD_FILE" (and $sasl.secretName "/etc/squint/kafka/password")
  "SQUINT_SASL_TOKEN_URL" $sasl.tokenUrl
  "SQUINT_SASL_TOKEN_FILE" $sasl.tokenFile
  "SQUINT_SASL_SCOPE" $sasl.scope
  "SQUINT_SASL_EXTENSION" (join "," $extensions)
  "SQUINT_APP_ID" (include "squintstream.appId" .)
  "SQUINT_INPUT" $operator.input
  "SQUINT_OUTPUT" $operator.output
  "SQUINT_BLENDS" $operator.blends
  "SQUINT_PARTITIONS" $operator.partitions
  "SQUINT_REPLICATION_FACTOR" $operator.replicationFactor
  "SQUINT_TOPIC_CONFIG" (join ";" (default list $operator.topicConfigs))
  "SQUINT_PARTITIONER" (ternary "" $operator.partitioner (eq $operator.partitioner "any"))
  "SQUINT_EMIT" $operator.emit
  "SQUINT_OUTPUT_FORMAT" $operator.outputFormat
  "SQUINT_START" $operator.start
  "SQUINT_ON_GAP" $operator.onGap
  "SQUINT_COMPRESSION" $operator.compression
  "SQUINT_COMMIT_INTERVAL" $operator.commitInterval
  "SQUINT_SESSION_TIMEOUT" $operator.sessionTimeout
  "SQUINT_TRANSACTION_TIMEOUT" $operator.transactionTimeout
  "SQUINT_CACHE_MIB" (ternary (include "squintstream.cacheMiB" .) $operator.cacheMiB (eq (toString $operator.cacheMiB) "auto"))
  "SQUINT_LOG_LEVEL" $operator.logLevel
  "SQUINT_LOG_FORMAT" $operator.logFormat
  "SQUINT_HTTP" (printf ":%d" (int $operator.httpPort))
  "SQUINT_PPROF" $operator.pprof
  "SQUINT_STATE_DIR" "/var/lib/squint"
  "SQUINT_ALGORITHM" $learner.algorithm
  "SQUINT_LOSS_RANGE" $learner.lossRange
  "SQUINT_DISCOUNT" $learner.discount
  "SQUINT_PRIOR" (join "," $prior)
  "SQUINT_LOSS" $learner.loss
  "SQUINT_GUARD" (include "squintstream.switch" $learner.guard)
  "SQUINT_DEBIAS" (include "squintstream.switch" $learner.debias)
  "SQUINT_RETIRE_AFTER" $learner.retireAfter
  "SQUINT_OPEN_ROUNDS" $learner.openRounds -}}
{{- $env := dict -}}
{{- range $name, $value := $settings -}}
{{- with include "squintstream.text" $value -}}
{{- /* Kubernetes expands $(NAME) in a value, and reads $$ as one dollar sign. */ -}}
{{- $_ := set $env $name (dict "name" $name "value" (replace "$" "$$" .)) -}}
{{- end -}}
{{- end -}}
{{- with $sasl.usernameKey -}}
{{- $source := dict "secretKeyRef" (dict "name" $sasl.secretName "key" .) -}}
{{- $_ := set $env "SQUINT_SASL_USERNAME" (dict "name" "SQUINT_SASL_USERNAME" "valueFrom" $source) -}}
{{- end -}}
{{- /* Server-side apply refuses a name that appears twice. */ -}}
{{- range .Values.extraEnv -}}
{{- $_ := unset $env .name -}}
{{- end -}}
{{- $list := list -}}
{{- range $env -}}
{{- $list = append $list . -}}
{{- end -}}
{{- concat $list .Values.extraEnv | toYaml -}}
{{- end -}}

{{/* The sources of the volume at /etc/squint/kafka; empty when there are none. */}}
{{- define "squintstream.secrets" -}}
{{- with .Values.kafka -}}
{{- if .tls.ca.secretName }}
- secret:
    name: {{ .tls.ca.secretName | quote }}
    items:
      - {key: {{ .tls.ca.key | quote }}, path: ca.crt}
{{- end }}
{{- if .tls.client.secretName }}
- secret:
    name: {{ .tls.client.secretName | quote }}
    items:
      - {key: {{ .tls.client.certKey | quote }}, path: client.crt}
      - {key: {{ .tls.client.keyKey | quote }}, path: client.key}
{{- end }}
{{- if .sasl.secretName }}
- secret:
    name: {{ .sasl.secretName | quote }}
    items:
      - {key: {{ .sasl.passwordKey | quote }}, path: password}
{{- end }}
{{- end -}}
{{- end -}}

{{/* Half-made SASL settings would otherwise show only as a pod that crashes. */}}
{{- define "squintstream.checkSASL" -}}
{{- with .Values.kafka.sasl -}}
{{- if and (ne .mechanism "oauthbearer") (or .tokenUrl .tokenFile .scope .extensions) -}}
{{- fail "kafka.sasl has settings for tokens: set kafka.sasl.mechanism to oauthbearer" -}}
{{- else if and (eq .mechanism "oauthbearer") (eq (empty .tokenUrl) (empty .tokenFile)) -}}
{{- fail "oauthbearer needs one source of tokens: set either kafka.sasl.tokenUrl or kafka.sasl.tokenFile" -}}
{{- else if .tokenFile -}}
{{- if or .username .usernameKey .secretName .scope -}}
{{- fail "kafka.sasl.tokenFile needs no user name, Secret or scope: leave those empty" -}}
{{- end -}}
{{- else if not .mechanism -}}
{{- if or .username .usernameKey .secretName -}}
{{- fail "kafka.sasl has credentials but is off: set kafka.sasl.mechanism" -}}
{{- end -}}
{{- else if not .secretName -}}
{{- fail "SASL needs a password: set kafka.sasl.secretName to the Secret that holds it" -}}
{{- else if eq (empty .username) (empty .usernameKey) -}}
{{- fail "SASL needs one user name: set either kafka.sasl.username or kafka.sasl.usernameKey" -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "squintstream.brokers" -}}
{{- join "," .Values.kafka.brokers | nospace | required "kafka.brokers is required: --set kafka.brokers=HOST:9092" -}}
{{- end -}}

{{/* The memory limit in MiB; empty when there is none. */}}
{{- define "squintstream.limitMiB" -}}
{{- with dig "limits" "memory" "" (default dict .Values.resources) -}}
{{- $limit := include "squintstream.text" . -}}
{{- $unit := regexFind "[A-Za-z]*$" $limit -}}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 0x400 "Mi" 0x100000 "Gi" 0x40000000 "Ti" 0x10000000000 -}}
{{- divf (mulf (trimSuffix $unit $limit) (get $units $unit)) 0x100000 -}}
{{- end -}}
{{- end -}}

{{/* The rest of the limit is for the binary's own pages, and for a soft limit's overshoot. */}}
{{- define "squintstream.goMemLimit" -}}
{{- with include "squintstream.limitMiB" . -}}
{{- mulf . 0.85 | int64 -}}MiB
{{- end -}}
{{- end -}}

{{/* The operator needs 192 MiB for its buffers and Pebble, and the collector a share of the rest. */}}
{{- define "squintstream.cacheMiB" -}}
{{- with include "squintstream.limitMiB" . -}}
{{- mulf (subf . 192) 0.6 | int64 | max 16 -}}
{{- end -}}
{{- end -}}

{{/* YAML reads a bare on or off as a boolean. */}}
{{- define "squintstream.switch" -}}
{{- if kindIs "bool" . -}}
{{- ternary "on" "off" . -}}
{{- else -}}
{{- default "" . -}}
{{- end -}}
{{- end -}}

{{/*
A value as plain text. Helm reads every number in a file as a float and would print a million as
1e+06. JSON uses an exponent only below a millionth, and that is written out here.
*/}}
{{- define "squintstream.text" -}}
{{- if kindIs "string" . -}}
{{- . -}}
{{- else if contains "e-" (toJson .) -}}
{{- $parts := toJson . | splitList "e-" -}}
0.{{ repeat (sub (last $parts | atoi) 1 | int) "0" }}{{ first $parts | replace "." "" }}
{{- else if not (kindIs "invalid" .) -}}
{{- toJson . -}}
{{- end -}}
{{- end -}}
