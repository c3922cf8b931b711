# Values for a Strimzi cluster "my-cluster" with a TLS listener on port 9093 that asks for
# SCRAM-SHA-512, and a KafkaUser "squint". Both Secrets are used as Strimzi writes them, and must
# be in the release's namespace. docs/clusters.md lists the ACLs that the user needs.
kafka:
  brokers: my-cluster-kafka-bootstrap:9093
  tls:
    enabled: true
    ca:
      secretName: my-cluster-cluster-ca-cert
      key: "" # every certificate, since there are two while the CA's key is replaced
  sasl:
    mechanism: scram-sha-512
    username: squint
    secretName: squint
    passwordKey: password

networkPolicy:
  enabled: true
  kafkaTo:
    - podSelector:
        matchLabels:
          strimzi.io/cluster: my-cluster
