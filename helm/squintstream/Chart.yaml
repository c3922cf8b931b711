apiVersion: v2
name: squintstream
description: Learns from Kafka which models to trust, and publishes their blends and weights exactly once.
type: application
# `make dist` stamps both versions of the packaged chart with the build's.
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [kafka, forecasting, online-learning, stream-processing]
