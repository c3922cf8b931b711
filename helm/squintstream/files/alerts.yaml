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

      # Stale rounds are how a producer's retries end, and actuals are revised as a matter of
      # course, so those two have an alert of their own.
      - alert: SquintDeadLetters
        expr: |
          sum by (namespace, job, reason) (
            increase(squint_dead_letters_total{job="squint", reason!~"stale_round|revised_actual"}[15m]) > 0
            or squint_dead_letters_total{job="squint", reason!~"stale_round|revised_actual"} > 0
              unless last_over_time(squint_dead_letters_total{job="squint"}[1h] offset 15m)
          )
        labels: {severity: warning}
        annotations:
          summary: Messages are being rejected as {{ $labels.reason }}.
          runbook_url: docs/runbook.md#squintdeadletters

      - alert: SquintStaleRounds
        expr: |
          sum by (namespace, job) (rate(squint_dead_letters_total{job="squint", reason=~"stale_round|revised_actual"}[10m]))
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

      # The rest watch jobs that run once a period. In them, 86400 and every duration that is written
      # with days, such as 7d or 0d12h, count in periods: the chart scales them by its jobPeriod.
      # A window of a period and a half always holds a whole run, however the jobs' hours vary.

      - alert: SquintInputQuiet
        expr: |
          sum by (namespace, job) (increase(squint_messages_total{job="squint"}[1d12h])) == 0
          and sum by (namespace, job) (squint_streams{job="squint"} offset 1d12h) > 0
          unless sum by (namespace, job) (squint_lag_records{job="squint"}) > 0
        labels: {severity: warning}
        annotations:
          summary: No message has come for longer than the jobs' period.
          runbook_url: docs/runbook.md#squintinputquiet

      # The maximum forgives a late run. The lower quartile keeps a backfill from setting the norm.
      - alert: SquintInputFell
        expr: |
          0 < max_over_time(sum by (namespace, job) (increase(squint_messages_total{job="squint"}[1d]))[0d12h:0d1h])
          / quantile_over_time(0.25, sum by (namespace, job) (increase(squint_messages_total{job="squint"}[1d]))[7d:0d1h] offset 1d)
          < 0.7
          and sum by (namespace, job) (squint_streams{job="squint"} offset 4d) > 0
        labels: {severity: warning}
        annotations:
          summary: Far fewer messages come than usual, so some streams or jobs have stopped.
          runbook_url: docs/runbook.md#squintinputfell

      # The last line asks that another model has been heard since, or else the whole input is quiet.
      - alert: SquintModelSilent
        expr: |
          sum by (namespace, job, model) (increase(squint_model_weight_total{job="squint"}[7d]))
            / on (namespace, job) group_left sum by (namespace, job) (increase(squint_model_weight_total{job="squint"}[7d])) > 0.1
          and time() - max by (namespace, job, model) (max_over_time(squint_model_last_heard_timestamp_seconds{job="squint"}[7d])) > 1.5 * 86400
          and max by (namespace, job) (max_over_time(squint_model_last_heard_timestamp_seconds{job="squint"}[7d]))
            - on (namespace, job) group_right max by (namespace, job, model) (max_over_time(squint_model_last_heard_timestamp_seconds{job="squint"}[7d])) > 0.5 * 86400
        labels: {severity: warning}
        annotations:
          summary: Model {{ $labels.model }} carried weight, and has missed a run.
          runbook_url: docs/runbook.md#squintmodelsilent

      # A hard day raises every model's loss, so a model's growth is held against the least of any.
      # Forecasts that the guard sets aside have no loss, and are counted instead.
      - alert: SquintModelWorse
        expr: |
          (
            sum by (namespace, job, model) (increase(squint_model_scaled_loss_total{job="squint"}[1d12h]))
            / (sum by (namespace, job, model) (increase(squint_model_scored_total{job="squint"}[1d12h])) >= 100)
            / sum by (namespace, job, model) (increase(squint_model_scaled_loss_total{job="squint"}[7d] offset 1d12h))
            * (sum by (namespace, job, model) (increase(squint_model_scored_total{job="squint"}[7d] offset 1d12h)) >= 500)
          ) > on (namespace, job) group_left 5 * min by (namespace, job) (
            sum by (namespace, job, model) (increase(squint_model_scaled_loss_total{job="squint"}[1d12h]))
            / (sum by (namespace, job, model) (increase(squint_model_scored_total{job="squint"}[1d12h])) >= 100)
            / sum by (namespace, job, model) (increase(squint_model_scaled_loss_total{job="squint"}[7d] offset 1d12h))
            * (sum by (namespace, job, model) (increase(squint_model_scored_total{job="squint"}[7d] offset 1d12h)) >= 500)
          )
          or
          (sum by (namespace, job, model) (increase(squint_model_set_aside_total{job="squint"}[1d12h])) >= 20)
            > sum by (namespace, job, model) (increase(squint_model_set_aside_total{job="squint"}[7d] offset 1d12h))
          and sum by (namespace, job, model) (increase(squint_model_set_aside_total{job="squint"}[1d12h]))
            > on (namespace, job) group_left 0.2 * sum by (namespace, job) (increase(squint_model_weight_total{job="squint"}[1d12h]))
        labels: {severity: warning}
        annotations:
          summary: Model {{ $labels.model }} has become much worse.
          runbook_url: docs/runbook.md#squintmodelworse

      - alert: SquintBlendWorse
        expr: |
          sum by (namespace, job) (increase(squint_scaled_loss_total{job="squint", of="blend"}[7d]))
          / sum by (namespace, job) (increase(squint_scaled_loss_total{job="squint", of="average"}[7d])) > 1.1
          and sum by (namespace, job) (increase(squint_scored_total{job="squint"}[7d])) >= 500
        labels: {severity: warning}
        annotations:
          summary: The blends have lost {{ $value | printf "%.2f" }} times as much as the plain average.
          runbook_url: docs/runbook.md#squintblendworse

      - alert: SquintIntervalsMiss
        expr: |
          sum by (namespace, job, level) (
            increase(squint_intervals_expected_total{job="squint"}[7d]) - increase(squint_intervals_covered_total{job="squint"}[7d])
          )
          / (sum by (namespace, job, level) (increase(squint_intervals_total{job="squint"}[7d])) >= 500) > 0.15
        labels: {severity: warning}
        annotations:
          summary: The intervals of level {{ $labels.level }} fall short by {{ $value | humanizePercentage }} of the actuals.
          runbook_url: docs/runbook.md#squintintervalsmiss
