# Only kafka.brokers and an image of your own are required. Each of the operator's settings names
# its flag; `squint run --help` describes them.

# For the `condition` of a chart that depends on this one. This chart does not read it.
enabled: true

image:
  repository: squintstream
  # Empty means the chart's appVersion.
  tag: ""
  # A digest, sha256:…, wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Replicas share the input's partitions. Those beyond the number of partitions stand by.
replicas: 2

kafka:
  # --brokers: HOST:PORT, as a list or separated by commas.
  brokers: ""
  # --connect-timeout: 0s makes a pod that starts during a broker outage wait instead of crashing.
  connectTimeout: 0s
  tls:
    # --tls. A server name or a Secret below turns it on too.
    enabled: false
    # --tls-server-name: the name to expect in the brokers' certificates, if not their own.
    serverName: ""
    # --tls-ca-file: an existing Secret with the CA, in PEM. Without one, public CAs are trusted.
    ca:
      secretName: ""
      key: ca.crt
    # --tls-cert-file, --tls-key-file: an existing Secret for mutual TLS.
    # A Strimzi KafkaUser's keys are user.crt and user.key.
    client:
      secretName: ""
      certKey: tls.crt
      keyKey: tls.key
  sasl:
    # --sasl-mechanism: plain, scram-sha-256, scram-sha-512 or oauthbearer. Empty turns SASL off.
    mechanism: ""
    # --sasl-username. Or leave it empty and name the Secret's key in usernameKey.
    username: ""
    # --sasl-password-file: an existing Secret with the password.
    secretName: ""
    usernameKey: ""
    passwordKey: password
    # oauthbearer needs one of these two.
    # --sasl-token-url: a token endpoint. The user name and password above are then the client's id
    # and secret.
    tokenUrl: ""
    # --sasl-token-file: the path of a token that something else renews, on one of extraVolumeMounts.
    tokenFile: ""
    # --sasl-scope: what to ask the token endpoint for, separated by spaces.
    scope: ""
    # --sasl-extension: values by name, for clusters that ask for them with a token.
    extensions: {}

operator:
  # --app-id: names the consumer group, the transactions and the topics that hold the state, so a
  # new id starts from nothing. Empty means NAMESPACE.RELEASE.
  appId: ""
  # --input, --output: the topics of losses and of weights.
  input: losses
  output: weights
  # --blends: the topic of live streams' blended forecasts. Empty means no live streams.
  blends: ""
  # --partitions, --replication-factor: for topics that the operator creates.
  # A factor of 0 means 3, or the number of brokers if there are fewer, but never less than the
  # cluster's default.
  partitions: 12
  replicationFactor: 0
  # --topic-config: settings for those topics, each as [ROLE:]NAME=VALUE, such as
  # ["input:retention.ms=86400000", "max.message.bytes=8388608"].
  topicConfigs: []
  # --partitioner: any, murmur2, crc32 or fnv1a. All but any reject a key on the wrong partition.
  partitioner: any
  # --emit: one row of weights for each message, or for each round.
  emit: message
  # --output-format: arrow (the default) or json, for the weights and the blends.
  outputFormat: ""
  # --start: earliest (the default) or latest, for where in its input a new app id starts.
  start: ""
  # --on-gap: park or skip, when input expired before it was read.
  onGap: park
  # --compression: none, snappy, lz4, zstd or gzip.
  compression: snappy
  # --commit-interval, --session-timeout, --transaction-timeout
  commitInterval: 100ms
  sessionTimeout: 10s
  transactionTimeout: 30s
  # --cache-mib: memory for the streams in use. With many streams set it to auto, which is what
  # resources.limits.memory has room for, or 64 with no limit.
  cacheMiB: 64
  # --log-level: debug, info, warn or error. --log-format: text or json.
  logLevel: info
  logFormat: json
  # --http: the port of /metrics, /healthz and /readyz.
  httpPort: 9464
  # --pprof: serves Go's profiles on that port, without authentication.
  pprof: false

# The settings of new streams; `squint state change` changes those that exist. Empty is the default.
learner:
  # --algorithm: adaptive, which forecasts best, variant (the default) or original.
  algorithm: ""
  # --loss-range: "LO:HI" or auto.
  lossRange: ""
  # --discount: above 0 and at most 1.
  discount: ""
  # --prior: masses by expert, such as {arima: 2, naive: 1}.
  prior: {}
  # --loss: squared, absolute, percentage or "pinball:TAU", for streams of forecasts.
  loss: ""
  # --guard: on or off. It leaves wild forecasts out of the blend, and is on under adaptive.
  guard: ""
  # --debias: on or off. It learns an offset for an error that all models share.
  debias: ""
  # --open-rounds: above 0, streams are live and keep this many rounds for their actuals.
  # It needs operator.blends.
  openRounds: ""
  # --retire-after: an expert retires after this many rounds asleep in a row. 0 is never.
  retireAfter: ""

# A volume for each replica's copy of the state. Without one the copy lives in an emptyDir, and a
# new pod rebuilds it from Kafka. Kubernetes does not let an upgrade change these three values;
# docs/deploy.md tells how to do it.
persistence:
  enabled: true
  size: 10Gi
  # Empty means the cluster's default class.
  storageClass: ""

# GOMEMLIMIT is set to 85% of the memory limit, and operator.cacheMiB=auto follows the limit too.
resources:
  requests:
    cpu: 250m
    memory: 512Mi
  limits:
    memory: 1Gi

# A stop finishes the open commit and leaves the group, which takes at most about 10 seconds.
terminationGracePeriodSeconds: 45

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# A constraint without a labelSelector gets one for this release's pods.
topologySpreadConstraints:
  - topologyKey: topology.kubernetes.io/zone
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

# The operator never calls Kubernetes, so no token is mounted whichever account this names.
serviceAccountName: ""
# Creates that account, or one named like the other objects, as for a cloud's workload identity.
serviceAccount:
  create: false
  annotations: {}
# Where the platform assigns ids, as OpenShift does, set the three ids to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# Allows connections to the HTTP port and to DNS, Kafka and a token endpoint, and no others.
networkPolicy:
  enabled: false
  # Peers that may reach the HTTP port, and peers that are brokers. Empty means any.
  httpFrom: []
  kafkaTo: []
  # Every port that the brokers advertise. Empty means the ports in kafka.brokers.
  kafkaPorts: []
  # Peers that serve kafka.sasl.tokenUrl, whose port is opened too. Empty means any.
  tokenTo: []

# These two need the Prometheus Operator. Their labels must match its selectors.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}
  # The label matchers that pick this release's series. Empty matches the ServiceMonitor's.
  selector: ""
  # Where your team reads the runbook. Each alert links to its own section.
  runbookUrl: docs/runbook.md
  # Labels for every alert, to route by.
  alertLabels: {}
  # Changes by alert: {SquintSlowRestore: {for: 1h, severity: info}, SquintLowDisk: {enabled: false}}
  overrides: {}

# A ConfigMap with the dashboard, labelled for Grafana's sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}

# Replaces the name of every object, which is otherwise made from the release's.
fullnameOverride: ""
commonLabels: {}
commonAnnotations: {}
podLabels: {}
podAnnotations: {}
# A variable here replaces the chart's variable of the same name.
extraEnv: []
# ConfigMaps and Secrets of variables. The chart's own variables, and extraEnv, win over them.
envFrom: []
extraVolumes: []
extraVolumeMounts: []
# Containers to run before the operator, and beside it, such as one that renews kafka.sasl.tokenFile.
initContainers: []
sidecars: []
