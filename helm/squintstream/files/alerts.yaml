# A plain Prometheus rule file for a scrape job named "squint". The chart puts one release's
# namespace and job in place of that matcher. Every aggregation keeps both labels, so that the
# alerts of two releases stay apart in Alertmanager too.
#
# Counters appear when a replica starts or is assigned a partition, and increase() misses what they
# counted before the first scrape. The alerts on rare events therefore also fire on a new series that
# is above zero.
groups:
  - name: squintstream
    rules:
      - alert: SquintDown
        expr: absent(squint_build_info{job="squint"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No replica of {{ $labels.job }} answers Prometheus.
          runbook_url: docs/runbook.md#squintdown

      - alert: SquintReplicaOut
        expr: up{job="squint"} == 0 or squint_group_member{job="squint"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Replica {{ $labels.instance }} is down or outside the consumer group.
          runbook_url: docs/runbook.md#squintreplicaout

      # A replica that has never reached Kafka does not know the number of partitions.
      - alert: SquintPartitionsUnowned
        expr: |
          max by (namespace, job) (squint_group_member{job="squint"}) == 0
          or
          max by (namespace, job) (squint_input_partitions{job="squint"}) > 0
          unless
            count by (namespace, job) (count by (namespace, job, partition) (squint_partition_phase{job="squint"}))
            >= max by (namespace, job) (squint_input_partitions{job="squint"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Input partitions of {{ $labels.job }} have no owner.
          runbook_url: docs/runbook.md#squintpartitionsunowned

      # The last commit of an idle partition is old too, so input must be waiting. The wait is longer
      # than that age, so one commit clears the alert before it fires, however sparse the input.
      - alert: SquintStuck
        expr: |
          max by (namespace, job, partition) (
            squint_lag_records{job="squint"} > 0
            and time() - squint_last_commit_timestamp_seconds{job="squint"} > 120
            unless rate(squint_restored_records_total{job="squint"}[2m]) > 0
            unless ignoring (cause) squint_partition_parked{job="squint"}
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Partition {{ $labels.partition }} has input waiting and commits nothing.
          runbook_url: docs/runbook.md#squintstuck

      # A backlog that is old but shrinking is being worked off.
      - alert: SquintLagGrowing
        expr: |
          max by (namespace, job, partition) (squint_lag_seconds{job="squint"}) > 60
          and deriv(max by (namespace, job, partition) (squint_lag_records{job="squint"})[10m:1m]) > 0
          unless on (namespace, job, partition) squint_partition_parked{job="squint"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanizeDuration }} behind and losing ground.
          runbook_url: docs/runbook.md#squintlaggrowing

      # The wait is longer than the window, so the few failures of one broker restart do not fire it.
      - alert: SquintCommitsFailing
        expr: sum by (namespace, job, partition) (increase(squint_commit_failures_total{job="squint"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Commits of partition {{ $labels.partition }} keep failing.
          runbook_url: docs/runbook.md#squintcommitsfailing

      - alert: SquintPartitionParked
        expr: max by (namespace, job, partition, cause) (squint_partition_parked{job="squint"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Partition {{ $labels.partition }} is parked ({{ $labels.cause }}) and needs a decision.
          runbook_url: docs/runbook.md#squintpartitionparked

      - alert: SquintSlowRestore
        expr: max by (namespace, job, partition) (squint_partition_phase{job="squint", phase="restoring"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Partition {{ $labels.partition }} is still restoring.
          runbook_url: docs/runbook.md#squintslowrestore

      # Stale rounds are how a producer's retries end, so they have an alert of their own.
      - alert: SquintDeadLetters
        expr: |
          sum by (namespace, job, reason) (
            increase(squint_dead_letters_total{job="squint", reason!="stale_round"}[15m]) > 0
            or squint_dead_letters_total{job="squint", reason!="stale_round"} > 0
              unless last_over_time(squint_dead_letters_total{job="squint"}[1h] offset 15m)
          )
        labels: {severity: warning}
        annotations:
          summary: Messages are being rejected as {{ $labels.reason }}.
          runbook_url: docs/runbook.md#squintdeadletters

      - alert: SquintStaleRounds
        expr: |
          sum by (namespace, job) (rate(squint_dead_letters_total{job="squint", reason="stale_round"}[10m]))
          / sum by (namespace, job) (rate(squint_messages_total{job="squint"}[10m])) > 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the messages repeat rounds that were already played.'
          runbook_url: docs/runbook.md#squintstalerounds

      - alert: SquintRoundsExpiring
        expr: |
          sum by (namespace, job) (
            increase(squint_expired_rounds_total{job="squint"}[1h]) > 0
            or squint_expired_rounds_total{job="squint"} > 0
              unless last_over_time(squint_expired_rounds_total{job="squint"}[1h] offset 1h)
          )
        labels: {severity: warning}
        annotations:
          summary: Rounds are forgotten before their actuals arrive, and teach nothing.
          runbook_url: docs/runbook.md#squintroundsexpiring

      # The window holds a round even of hourly streams. The wait is an hour longer, so that a
      # shorter burst does not fire it; and the share keeps stray outliers from doing so. A live
      # round's forecasts are counted for each lane, and so are its blends.
      - alert: SquintModelBroken
        expr: |
          sum by (namespace, job) (rate(squint_set_aside_forecasts_total{job="squint"}[2h]))
          / sum by (namespace, job) (rate(squint_rounds_total{job="squint"}[2h]) + rate(squint_blends_total{job="squint"}[2h])) > 0.02
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: The guard keeps setting forecasts aside, {{ $value | printf "%.2g" }} for each round or blend.
          runbook_url: docs/runbook.md#squintmodelbroken

      - alert: SquintSplitStream
        expr: |
          sum by (namespace, job) (
            increase(squint_split_streams_total{job="squint"}[1h]) > 0
            or squint_split_streams_total{job="squint"} > 0
              unless last_over_time(squint_split_streams_total{job="squint"}[1h] offset 1h)
          )
        labels: {severity: warning}
        annotations:
          summary: A stream arrives on more than one partition, and each learns from a part of it.
          runbook_url: docs/runbook.md#squintsplitstream

      - alert: SquintLowDisk
        expr: squint_store_disk_available_bytes{job="squint"} / squint_store_disk_capacity_bytes{job="squint"} < 0.15
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The state volume of {{ $labels.instance }} has {{ $value | humanizePercentage }} free.
          runbook_url: docs/runbook.md#squintlowdisk

      - alert: SquintStoreErrors
        expr: |
          increase(squint_store_errors_total{job="squint"}[15m]) > 0
          or squint_store_errors_total{job="squint"} > 0
            unless last_over_time(squint_store_errors_total{job="squint"}[1h] offset 15m)
        labels: {severity: warning}
        annotations:
          summary: The local store of {{ $labels.instance }} reports errors.
          runbook_url: docs/runbook.md#squintstoreerrors

      - alert: SquintGuaranteeExceeded
        expr: |
          sum by (namespace, job, partition) (
            increase(squint_guarantee_exceeded_total{job="squint"}[1h]) > 0
            or squint_guarantee_exceeded_total{job="squint"} > 0
              unless last_over_time(squint_guarantee_exceeded_total{job="squint"}[1h] offset 1h)
          )
        labels: {severity: warning}
        annotations:
          summary: The regret of a stream on partition {{ $labels.partition }} is above its guarantee.
          runbook_url: docs/runbook.md#squintguaranteeexceeded
