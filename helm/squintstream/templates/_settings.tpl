{{/*
The operator's settings are environment variables, not arguments, so that `kubectl exec POD --
squint state list` reaches the same brokers and topics with no flags. They are part of the pod
template, so changing one rolls the pods. An empty one is left out, and so is the partitioner "any",
which is the default of `run` and no choice for `send`.
*/}}
{{- define "squintstream.env" -}}
{{- include "squintstream.checkSASL" . -}}
{{- include "squintstream.checkLossRange" . -}}
{{- $operator := .Values.operator -}}
{{- $learner := .Values.learner -}}
{{- if and (or $learner.intervals $learner.shadow) (ne $learner.algorithm "rolling") -}}
{{- fail "learner.intervals and learner.shadow are only for rolling streams: set learner.algorithm to rolling" -}}
{{- end -}}
{{- if and (int $learner.openRounds) (not (include "squintstream.blends" .)) -}}
{{- fail "learner.openRounds makes streams live, and their forecasts need a topic: set operator.blends" -}}
{{- end -}}
{{- $tls := .Values.kafka.tls -}}
{{- $sasl := .Values.kafka.sasl -}}
{{- $prior := list -}}
{{- range $model, $mass := $learner.prior -}}
{{- $prior = append $prior (printf "%s=%s" $model (include "squintstream.text" $mass)) -}}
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
  "SQUINT_TLS_CA_FILE" (and $tls.ca.secretName (ternary "/etc/squint/ca" "/etc/squint/kafka/ca.crt" (empty $tls.ca.key)))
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
  "SQUINT_BLENDS" (include "squintstream.blends" .)
  "SQUINT_PARTITIONS" $operator.partitions
  "SQUINT_REPLICATION_FACTOR" $operator.replicationFactor
  "SQUINT_TOPIC_CONFIG" (join ";" (default list $operator.topicConfigs))
  "SQUINT_PARTITIONER" (ternary "" $operator.partitioner (eq $operator.partitioner "any"))
  "SQUINT_RUN_IGNORE" ($operator.ignore | default "")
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
  "SQUINT_INTERVALS" ($learner.intervals | default "")
  "SQUINT_SHADOW" ($learner.shadow | default "")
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
{{- with include "squintstream.apiPort" . -}}
{{- /* The variables are sorted by name, so POD_IP comes before the one that refers to it. */ -}}
{{- $_ := set $env "POD_IP" (dict "name" "POD_IP" "valueFrom" (dict "fieldRef" (dict "fieldPath" "status.podIP"))) -}}
{{- $api := dict "SQUINT_API" (printf ":%s" .) "SQUINT_API_ADVERTISE" (printf "[$(POD_IP)]:%s" .) "SQUINT_API_TOKEN_FILE" "/etc/squint/api/token" -}}
{{- range $name, $value := $api -}}
{{- $_ := set $env $name (dict "name" $name "value" $value) -}}
{{- end -}}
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
{{- if and .tls.ca.secretName .tls.ca.key }}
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

{{/* The API's port; empty when it is off. An upgrade with --reuse-values has none of its defaults. */}}
{{- define "squintstream.apiPort" -}}
{{- if (.Values.api).enabled -}}
{{- $port := int (.Values.api.port | default 8080) -}}
{{- if not .Values.api.secretName -}}
{{- fail "the API needs a token: set api.secretName to the Secret that holds it" -}}
{{- else if eq $port (int .Values.operator.httpPort) -}}
{{- fail "the API and the metrics cannot share a port: change api.port" -}}
{{- end -}}
{{- $port -}}
{{- end -}}
{{- end -}}

{{/* The topic of blends; empty when there is none. */}}
{{- define "squintstream.blends" -}}
{{- .Values.operator.blends | default (ternary "blends" "" (eq .Values.learner.algorithm "rolling")) -}}
{{- end -}}

{{/* The Secret that is mounted whole at /etc/squint/ca; empty when there is none. */}}
{{- define "squintstream.wholeCA" -}}
{{- if not .Values.kafka.tls.ca.key -}}
{{- .Values.kafka.tls.ca.secretName -}}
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

{{/* The schema cannot compare two numbers, and a pod with a wrong range would crash. */}}
{{- define "squintstream.checkLossRange" -}}
{{- $range := default "" .Values.learner.lossRange -}}
{{- if contains ":" $range -}}
{{- $low := splitList ":" $range | first | float64 -}}
{{- $high := splitList ":" $range | last | float64 -}}
{{- if or (ge $low $high) (lt $low -1e100) (gt $high 1e100) -}}
{{- fail (printf "learner.lossRange %s is not usable: give LO:HI with LO below HI and both within ±1e100, or auto" $range) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "squintstream.brokers" -}}
{{- join "," .Values.kafka.brokers | nospace | required "kafka.brokers is required: --set kafka.brokers=HOST:9092" -}}
{{- end -}}

{{/* A Kubernetes quantity, such as 250m or 1Gi, as a plain number. */}}
{{- define "squintstream.quantity" -}}
{{- $text := include "squintstream.text" . -}}
{{- $unit := regexFind "[A-Za-z]*$" $text -}}
{{- $units := dict "m" 1e-3 "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 0x400 "Mi" 0x100000 "Gi" 0x40000000 "Ti" 0x10000000000 -}}
{{- mulf (trimSuffix $unit $text) (get $units $unit) -}}
{{- end -}}

{{/*
The API server refuses a request that is above its limit. A default request is lowered to the
limit, so that setting a small limit is enough. Any other is a mistake.
*/}}
{{- define "squintstream.resources" -}}
{{- $resources := deepCopy (default dict .Values.resources) -}}
{{- $defaults := dict "cpu" "250m" "memory" "512Mi" -}}
{{- range $name, $limit := $resources.limits -}}
{{- $request := get (default dict $resources.requests) $name -}}
{{- if and $request $limit (gt (include "squintstream.quantity" $request | float64) (include "squintstream.quantity" $limit | float64)) -}}
{{- if ne (toString $request) (get $defaults $name) -}}
{{- fail (printf "resources.requests.%[1]s is above resources.limits.%[1]s: lower the request or raise the limit" $name) -}}
{{- end -}}
{{- $_ := set $resources.requests $name $limit -}}
{{- end -}}
{{- end -}}
{{- toYaml $resources -}}
{{- end -}}

{{/* The memory limit in MiB; empty when there is none. */}}
{{- define "squintstream.limitMiB" -}}
{{- with dig "limits" "memory" "" (default dict .Values.resources) -}}
{{- divf (include "squintstream.quantity" .) 0x100000 -}}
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
