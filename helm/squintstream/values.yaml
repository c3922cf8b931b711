# Only kafka.brokers and an image of your own are required. Each of the operator's settings names
# its flag; `squint run --help` describes them.

# For the `condition` of a chart that depends on this one. This chart does not read it. Its names
# come from the release's, so use it once in a release.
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
# How long a new pod must have been ready before an upgrade replaces the next one.
minReadySeconds: 0
# Before an upgrade changes the brokers, the app id or a topic, a pod compares them with the state.
upgradeCheck: true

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
      # "" trusts every *.crt and *.pem in the Secret, as the rotation of Strimzi's CA needs.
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
  # --blends: the topic of the blends of rolling and live streams. Empty means no such streams,
  # unless learner.algorithm is rolling, whose default is "blends".
  blends: ""
  # --partitions, --replication-factor: for topics that the operator creates.
  # A factor of 0 means 3, or the number of brokers if there are fewer, but never less than the
  # cluster's default.
  partitions: 12
  replicationFactor: 0
  # --topic-config: settings for those topics, each as [ROLE:]NAME=VALUE, such as
  # ["input:retention.ms=86400000", "max.message.bytes=8388608"].
  topicConfigs: []
  # --partitioner: any, murmur2, crc32 or fnv1a. All but any reject a new stream on the wrong partition.
  partitioner: any
  # --ignore: columns to leave out of every message, such as "price,old_model".
  ignore: ""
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
  # resources.limits.memory has room for: 60% of what it leaves beyond 192 MiB, and at least 16.
  # That is 499 for the default limit. With no limit it is 64.
  cacheMiB: 64
  # --log-level: debug, info, warn or error. --log-format: text or json.
  logLevel: info
  logFormat: json
  # --http: the port of /metrics, /healthz and /readyz.
  httpPort: 9464
  # --pprof: serves Go's profiles on that port, without authentication.
  pprof: false

# Serves each stream's current blends, weights and score at the Service NAME-api, in plain HTTP.
api:
  # --api, and --api-advertise with the pod's address.
  enabled: false
  port: 8080
  # --api-token-file: an existing Secret with the bearer token. It is required.
  secretName: ""
  tokenKey: token
  serviceAnnotations: {}

# The headless Service NAME, which lists the pods.
service:
  annotations: {}

# The settings of new streams; `squint state change` changes those that exist. Empty is the default.
learner:
  # --algorithm: rolling, for forecasts that are made again as their round nears; adaptive; variant (the default) or original.
  algorithm: ""
  # --loss-range: "LO:HI" or auto.
  lossRange: ""
  # --discount: above 0 and at most 1.
  discount: ""
  # --prior: masses by model, such as {arima: 2, naive: 1}.
  prior: {}
  # --loss: squared, absolute, percentage or "pinball:TAU", for streams of forecasts.
  loss: ""
  # --guard: on or off. It leaves wild forecasts out of the blend, and is on under rolling and adaptive.
  guard: ""
  # --debias: on or off. It learns an offset for an error that all models share.
  debias: ""
  # --open-rounds: above 0, streams are live and keep this many rounds for their actuals.
  # It needs operator.blends.
  openRounds: ""
  # --retire-after: a model retires after this many rounds asleep in a row. 0 is never.
  retireAfter: ""
  # --intervals: under rolling, publish these intervals from past errors, such as "80,95".
  intervals: ""
  # --shadow: under rolling, only score these models, such as "new-model".
  shadow: ""

# A volume for each replica's copy of the state. Without one the copy lives in an emptyDir, and a
# new pod rebuilds it from Kafka. Kubernetes does not let an upgrade change these three values;
# docs/deploy.md tells how to do it.
persistence:
  enabled: true
  size: 10Gi
  # Empty means the cluster's default class.
  storageClass: ""

# A CronJob that runs `squint state backup`. docs/deploy.md tells how to restore one.
backup:
  enabled: false
  # An existing PersistentVolumeClaim for the files, as in examples/backup-claim.yaml. It is required.
  claimName: ""
  schedule: "17 3 * * *"
  # How many of the app id's backups to keep.
  keep: 7

# GOMEMLIMIT is set to 85% of the memory limit, and operator.cacheMiB=auto follows the limit too.
# These default requests are lowered to a smaller limit. The pods of checks and backups get the same.
resources:
  requests:
    cpu: 250m
    memory: 512Mi
  limits:
    memory: 1Gi

# The first two ask /healthz, which passes while the process runs. Each also takes initialDelaySeconds.
startupProbe: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 150}
livenessProbe: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
# /readyz passes while the replica is in the consumer group and none of its partitions is restoring.
readinessProbe: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}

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

# Allows connections to the HTTP and API ports and to DNS, Kafka and a token endpoint, and no others.
networkPolicy:
  enabled: false
  # Peers that may reach the HTTP port, and peers that are brokers. Empty means any.
  httpFrom: []
  kafkaTo: []
  # Every port that the brokers advertise. Empty means the ports in kafka.brokers.
  kafkaPorts: []
  # Peers that serve kafka.sasl.tokenUrl, whose port is opened too. Empty means any.
  tokenTo: []
  # Peers that may reach the API, besides the replicas themselves. Empty means any.
  apiFrom: []

# These three need the Prometheus Operator. Their labels must match its selectors.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
# Instead of the ServiceMonitor. Its series have the same labels.
podMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}
  # The label matchers that pick this release's series. Empty matches either monitor's.
  selector: ""
  # How often the forecasting jobs run, in m, h or d. If they skip weekends, give 3d.
  jobPeriod: 1d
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
# They need a securityContext of their own, and may mount extraVolumes. The pods of checks and backups
# have them too, though sidecars only from Kubernetes 1.29 on.
initContainers: []
sidecars: []
