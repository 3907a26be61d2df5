# Each runbook_url is relative to the root of Weir's repository. Put the address of your copy in front of it.
groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: max by (job) (up{job=~"weir.*"}) == 0 or absent(up{job=~"weir.*"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of Weir answers.
          runbook_url: docs/monitoring.md#weirdown

      - alert: WeirNoOwner
        expr: max by (job) (weir_role{role="owner"}) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica runs the job.
          runbook_url: docs/monitoring.md#weirnoowner

      - alert: WeirStandbyFailing
        expr: |
          max by (job, instance) (weir_health{health="problem"}) == 1
          and on (job, instance) weir_role{role=~"starting|standby"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A replica could not take the job over.
          runbook_url: docs/monitoring.md#weirstandbyfailing

      # These five are the verdict of the status page. Each of its causes is in one of them.
      - alert: WeirHeldUp
        expr: |
          max by (job, cause) (
            weir_problem{cause=~"influxdb_.*|.*_down|kafka_failing|task_restarting|shard_silent|(topic|partition)_missing"}
            unless on (job, instance) weir_role{role=~"starting|standby"} == 1
          ) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The job is held up by {{ $labels.cause }}.
          runbook_url: docs/monitoring.md#weirheldup

      - alert: WeirBadResults
        expr: |
          max by (job, cause) (
            weir_problem{cause=~"events_.*|points_refused|lookups_empty|path_missing|all_filtered"}
          ) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The results are of little use ({{ $labels.cause }}).
          runbook_url: docs/monitoring.md#weirbadresults

      - alert: WeirWindowStuck
        expr: max by (job) (weir_problem{cause="window_overdue"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A partition holds a window that is overdue.
          runbook_url: docs/monitoring.md#weirwindowstuck

      - alert: WeirInputSilent
        expr: max by (job) (weir_problem{cause="input_silent"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The input has been silent for much longer than ever before.
          runbook_url: docs/monitoring.md#weirinputsilent

      - alert: WeirChoreFailing
        expr: max by (job, chore) (weir_chore_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An audit, a savepoint, the archive or trimming is at fault ({{ $labels.chore }}).
          runbook_url: docs/monitoring.md#weirchorefailing

      # The rest warn of trends, which one look at the job cannot show.
      - alert: WeirBufferFilling
        # Each shard has a buffer of its own.
        expr: |
          max by (job) (
            weir_buffered_points / weir_buffer_limit_points
            or weir_shard_buffered_points / ignoring (shard) group_left () (weir_buffer_limit_points / weir_shards)
          ) > 0.8
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The buffer is over 80% full. At 100%, reading pauses.
          runbook_url: docs/monitoring.md#weirbufferfilling

      - alert: WeirMemoryShort
        expr: |
          max by (job) (
            max_over_time(weir_memory_bytes{holder="windows"}[1h]) / ignoring (holder) weir_memory_limit_bytes
          ) > 0.75
        labels: { severity: warning }
        annotations:
          summary: Open windows have taken over 75% of MAX_MEMORY. At 100%, the job stops.
          runbook_url: docs/monitoring.md#weirmemoryshort

      - alert: WeirFallingBehind
        expr: |
          max by (job) (
            weir_lag_records > 10000 and deriv(weir_lag_records[10m]) > 0
            or weir_shard_shuffle_lag_records > 100 and deriv(weir_shard_shuffle_lag_records[10m]) > 0
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The lag has been growing for 15 minutes.
          runbook_url: docs/monitoring.md#weirfallingbehind

      - alert: WeirCheckpointStale
        # A shard with nothing to do takes no checkpoints, whatever the job's lag is.
        expr: |
          max by (job) (
            weir_checkpoint_age_seconds > 3 * weir_checkpoint_interval_seconds + 60
            and ((weir_lag_records > 0 unless weir_shards) or increase(weir_events_read_total[5m]) > 0)
            or weir_shard_checkpoint_age_seconds > ignoring (shard) group_left 3 * weir_checkpoint_interval_seconds + 60
            and weir_shard_lag_records + weir_shard_shuffle_lag_records > 0
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The job has work, but takes no checkpoints.
          runbook_url: docs/monitoring.md#weircheckpointstale

      - alert: WeirRestarting
        # One fault of a broker restarts every shard.
        expr: |
          sum by (job) (increase(weir_restarts_total[15m])) > 3
          unless sum by (job) (increase(weir_restarts_total[15m])) <= 3 * max by (job) (weir_shards)
        labels: { severity: warning }
        annotations:
          summary: The task has restarted more than 3 times in 15 minutes.
          runbook_url: docs/monitoring.md#weirrestarting

      - alert: WeirDeadLetters
        expr: |
          sum by (job, reason) (rate(weir_dead_letters_total{reason!~"sink|limit"}[10m]))
            > on (job) group_left 0.01 * sum by (job) (rate(weir_events_read_total[10m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the events are dead letters ({{ $labels.reason }}).
          runbook_url: docs/monitoring.md#weirdeadletters

      - alert: WeirResultsIncomplete
        expr: sum by (job, reason) (increase(weir_dead_letters_total{reason=~"sink|limit"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Points or groups are missing from InfluxDB ({{ $labels.reason }}).
          runbook_url: docs/monitoring.md#weirresultsincomplete
