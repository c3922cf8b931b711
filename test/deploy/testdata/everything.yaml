# Every value away from its default but those for tokens, rolling and the PodMonitor, which exclude others, and every optional object on.
image:
  repository: registry.example/team/squintstream
  tag: "7"
  digest: sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
  pullPolicy: Always
imagePullSecrets: [{name: registry}]
replicas: 3
minReadySeconds: 20
kafka:
  brokers: [a.example:9093, b.example:9093, c.example:9094]
  connectTimeout: 2m
  tls:
    enabled: true
    serverName: localhost
    ca: {secretName: authority, key: bundle.pem}
    client: {secretName: identity, certKey: user.crt, keyKey: user.key}
  sasl: {mechanism: scram-sha-256, secretName: login, usernameKey: user, passwordKey: secret}
operator:
  appId: everything
  input: everything-losses
  output: everything-weights
  blends: everything-blends
  partitions: 2
  replicationFactor: 1
  topicConfigs: ["input:retention.ms=86400000", "output:cleanup.policy=compact,delete"]
  partitioner: murmur2
  ignore: price,old_model
  emit: round
  outputFormat: json
  start: latest
  onGap: skip
  compression: zstd
  commitInterval: 50ms
  sessionTimeout: 12s
  transactionTimeout: 1m
  cacheMiB: 128
  logLevel: debug
  logFormat: text
  httpPort: 8080
  pprof: true
api: {enabled: true, port: 8443, secretName: api, tokenKey: bearer, serviceAnnotations: {example.com/balancer: internal}}
service: {annotations: {example.com/scrape: "true"}}
learner:
  algorithm: original
  lossRange: "-1:1"
  discount: 0.999
  prior: {a: 2000000, b: 0.00000015, $(HOME): 3}
  loss: pinball:0.9
  guard: on
  debias: "on"
  openRounds: 24
  retireAfter: 100
persistence: {enabled: true, size: 20Gi, storageClass: fast}
backup: {enabled: true, claimName: backups, schedule: "@hourly", keep: 48}
startupProbe: {failureThreshold: 300}
livenessProbe: {initialDelaySeconds: 7}
readinessProbe: {periodSeconds: 1, timeoutSeconds: 2}
resources:
  requests: {cpu: 1, memory: 2Gi}
  limits: {cpu: 2, memory: 2Gi}
terminationGracePeriodSeconds: 90
podDisruptionBudget: {maxUnavailable: 34%}
topologySpreadConstraints:
  - {topologyKey: rack, maxSkew: 2, whenUnsatisfiable: DoNotSchedule}
nodeSelector: {disk: ssd}
tolerations: [{key: dedicated, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 1
        preference:
          matchExpressions: [{key: spot, operator: DoesNotExist}]
priorityClassName: high
serviceAccountName: forecasting
serviceAccount: {create: true, annotations: {example.com/role: forecasting}}
podSecurityContext: {runAsUser: 1000650000, runAsGroup: null, fsGroup: 1000650000}
networkPolicy:
  enabled: true
  httpFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
  kafkaTo: [{ipBlock: {cidr: 192.0.2.0/24}}]
  tokenTo: [{ipBlock: {cidr: 198.51.100.0/24}}]
  apiFrom: [{podSelector: {matchLabels: {app: shop}}}]
serviceMonitor: {enabled: true, labels: {release: prometheus}, interval: 15s}
podMonitor: {labels: {release: prometheus}, interval: 20s}
prometheusRule:
  enabled: true
  labels: {release: prometheus}
  jobPeriod: 1h
  runbookUrl: https://wiki.example/runbook
  alertLabels: {team: forecasting}
  overrides:
    SquintSlowRestore: {for: 1h, severity: info}
    SquintLowDisk: {enabled: false}
dashboard: {enabled: true, annotations: {grafana_folder: Forecasting}}
commonLabels: {team: forecasting}
commonAnnotations: {example.com/owner: forecasting}
podLabels: {tier: streaming, app.kubernetes.io/name: not-this}
podAnnotations: {example.com/note: "1"}
extraEnv: [{name: GOMAXPROCS, value: "2"}, {name: SQUINT_LOG_LEVEL, value: info}]
envFrom: [{secretRef: {name: proxy}}]
initContainers: [{name: prepare, image: registry.example/prepare}]
sidecars: [{name: renewer, image: registry.example/renewer}]
extraVolumes: [{name: scratch, emptyDir: {}}]
extraVolumeMounts: [{name: scratch, mountPath: /scratch}]
