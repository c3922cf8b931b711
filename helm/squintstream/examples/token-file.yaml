# Values for brokers that accept Kubernetes' service account tokens over SASL OAUTHBEARER. The
# kubelet renews the file, and the operator reads it for each new connection.
kafka:
  brokers: kafka:9093
  tls:
    enabled: true
  sasl:
    mechanism: oauthbearer
    tokenFile: /var/run/kafka/token

serviceAccount:
  create: true
extraVolumes:
  - name: token
    projected:
      sources:
        - serviceAccountToken: {path: token, audience: kafka}
extraVolumeMounts:
  - {name: token, mountPath: /var/run/kafka, readOnly: true}
