# The defaults of chart 0.1.0.
image:
  repository: squintstream
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []
replicas: 2
kafka:
  brokers: ""
  connectTimeout: 0s
  tls:
    enabled: false
    serverName: ""
    ca:
      secretName: ""
      key: ca.crt
    client:
      secretName: ""
      certKey: tls.crt
      keyKey: tls.key
  sasl:
    mechanism: ""
    username: ""
    secretName: ""
    usernameKey: ""
    passwordKey: password
operator:
  appId: ""
  input: losses
  output: weights
  partitions: 12
  replicationFactor: 0
  partitioner: any
  emit: message
  onGap: park
  compression: snappy
  commitInterval: 100ms
  sessionTimeout: 10s
  transactionTimeout: 30s
  cacheMiB: 64
  logLevel: info
  logFormat: json
  httpPort: 9464
  pprof: false
learner:
  algorithm: ""
  lossRange: ""
  discount: ""
  prior: {}
  loss: ""
persistence:
  enabled: true
  size: 10Gi
  storageClass: ""
resources:
  requests:
    cpu: 250m
    memory: 512Mi
  limits:
    memory: 1Gi
terminationGracePeriodSeconds: 45
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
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
serviceAccountName: ""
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
networkPolicy:
  enabled: false
  httpFrom: []
  kafkaTo: []
  kafkaPorts: []
serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}
  selector: ""
  runbookUrl: docs/runbook.md
  alertLabels: {}
  overrides: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}
fullnameOverride: ""
commonLabels: {}
commonAnnotations: {}
podLabels: {}
podAnnotations: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
