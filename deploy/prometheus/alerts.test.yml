# Run with `promtool test rules alerts.test.yml`. Each alert first stays quiet through a near miss, and then fires.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="weir",instance="a"}', values: 1x9 0x30 }
      - { series: 'up{job="weir",instance="b"}', values: 1x19 0x20 }
    alert_rule_test:
      - { alertname: WeirDown, eval_time: 15m, exp_alerts: [] }
      - alertname: WeirDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: weir, severity: critical }
            exp_annotations:
              summary: No replica of Weir answers.
              runbook_url: docs/monitoring.md#weirdown

  - interval: 1m
    input_series:
      - { series: 'weir_role{job="weir",instance="a",role="owner"}', values: 1x4 0x35 }
      - { series: 'weir_role{job="weir",instance="b",role="owner"}', values: 0x5 1x14 0x20 }
    alert_rule_test:
      - { alertname: WeirNoOwner, eval_time: 18m, exp_alerts: [] }
      - alertname: WeirNoOwner
        eval_time: 28m
        exp_alerts:
          - exp_labels: { job: weir, severity: critical }
            exp_annotations:
              summary: No replica runs the job.
              runbook_url: docs/monitoring.md#weirnoowner

  - interval: 1m
    input_series:
      - { series: 'weir_problem{job="weir",cause="influxdb_unreachable"}', values: 0 1 1 1 0x5 1x20 }
      - { series: 'weir_problem{job="weir",cause="lookup_down"}', values: 0x30 }
    alert_rule_test:
      - { alertname: WeirHeldUp, eval_time: 3m, exp_alerts: [] }
      - alertname: WeirHeldUp
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: weir, severity: critical, cause: influxdb_unreachable }
            exp_annotations:
              summary: The job is held up by influxdb_unreachable.
              runbook_url: docs/monitoring.md#weirheldup

  - interval: 1m
    input_series:
      - { series: 'weir_buffered_points{job="weir"}', values: 700x14 900x20 }
      - { series: 'weir_buffer_limit_points{job="weir"}', values: 1000x35 }
    alert_rule_test:
      - { alertname: WeirBufferFilling, eval_time: 14m, exp_alerts: [] }
      - alertname: WeirBufferFilling
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The buffer is over 80% full. At 100%, reading pauses.
              runbook_url: docs/monitoring.md#weirbufferfilling

  - interval: 1m
    input_series:
      - { series: 'weir_memory_bytes{job="weir", holder="windows"}', values: 700x9 800 100x80 }
      - { series: 'weir_memory_bytes{job="weir", holder="output"}', values: 900x90 }
      - { series: 'weir_memory_limit_bytes{job="weir"}', values: 1000x90 }
    alert_rule_test:
      - { alertname: WeirMemoryShort, eval_time: 9m, exp_alerts: [] }
      - alertname: WeirMemoryShort
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: Open windows have taken over 75% of MAX_MEMORY. At 100%, the job stops.
              runbook_url: docs/monitoring.md#weirmemoryshort
      - { alertname: WeirMemoryShort, eval_time: 80m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - { series: 'weir_lag_records{job="weir"}', values: 900000-10000x20 700000+10000x40 }
    alert_rule_test:
      - { alertname: WeirFallingBehind, eval_time: 20m, exp_alerts: [] }
      - alertname: WeirFallingBehind
        eval_time: 50m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The lag has been growing for 15 minutes.
              runbook_url: docs/monitoring.md#weirfallingbehind

  - interval: 1m
    input_series:
      - { series: 'weir_problem{job="weir",instance="a",cause="path_missing"}', values: 0 1 1 1 0x5 1x20 }
      - { series: 'weir_problem{job="weir",instance="b",cause="path_missing"}', values: 0x30 }
    alert_rule_test:
      - { alertname: WeirBadResults, eval_time: 3m, exp_alerts: [] }
      - { alertname: WeirHeldUp, eval_time: 16m, exp_alerts: [] }
      - alertname: WeirBadResults
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning, cause: path_missing }
            exp_annotations:
              summary: The results are of little use (path_missing).
              runbook_url: docs/monitoring.md#weirbadresults

  - interval: 1m
    input_series:
      - { series: 'weir_problem{job="weir",instance="a",cause="window_overdue"}', values: 0 1 1 1 0x5 1x20 }
      - { series: 'weir_problem{job="weir",instance="b",cause="window_overdue"}', values: 0x30 }
    alert_rule_test:
      - { alertname: WeirWindowStuck, eval_time: 3m, exp_alerts: [] }
      - { alertname: WeirHeldUp, eval_time: 16m, exp_alerts: [] }
      - alertname: WeirWindowStuck
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: A partition holds a window that is overdue.
              runbook_url: docs/monitoring.md#weirwindowstuck

  - interval: 1m
    input_series:
      - { series: 'weir_problem{job="weir",instance="a",cause="input_silent"}', values: 0 1 1 1 0x5 1x20 }
      - { series: 'weir_problem{job="weir",instance="b",cause="input_silent"}', values: 0x30 }
    alert_rule_test:
      - { alertname: WeirInputSilent, eval_time: 3m, exp_alerts: [] }
      - { alertname: WeirHeldUp, eval_time: 16m, exp_alerts: [] }
      - alertname: WeirInputSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The input has been silent for much longer than ever before.
              runbook_url: docs/monitoring.md#weirinputsilent

  - interval: 1m
    input_series:
      - { series: 'weir_checkpoint_age_seconds{job="weir"}', values: 0+60x40 }
      - { series: 'weir_checkpoint_interval_seconds{job="weir"}', values: 60x40 }
      - { series: 'weir_lag_records{job="weir"}', values: 0x40 }
      - { series: 'weir_events_read_total{job="weir"}', values: 5x20 6+100x20 }
    alert_rule_test:
      - { alertname: WeirCheckpointStale, eval_time: 19m, exp_alerts: [] }
      - alertname: WeirCheckpointStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The job has work, but takes no checkpoints.
              runbook_url: docs/monitoring.md#weircheckpointstale

  - interval: 1m
    input_series:
      - { series: 'weir_restarts_total{job="weir"}', values: 0x5 1x15 1+1x10 }
    alert_rule_test:
      - { alertname: WeirRestarting, eval_time: 15m, exp_alerts: [] }
      - alertname: WeirRestarting
        eval_time: 28m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The task has restarted more than 3 times in 15 minutes.
              runbook_url: docs/monitoring.md#weirrestarting

  - interval: 1m
    input_series:
      - { series: 'weir_dead_letters_total{job="weir",reason="late"}', values: 0+5x20 100+50x30 }
      - { series: 'weir_events_read_total{job="weir"}', values: 0+1000x51 }
    alert_rule_test:
      - { alertname: WeirDeadLetters, eval_time: 20m, exp_alerts: [] }
      - alertname: WeirDeadLetters
        eval_time: 45m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning, reason: late }
            exp_annotations:
              summary: Over 1% of the events are dead letters (late).
              runbook_url: docs/monitoring.md#weirdeadletters

  - interval: 1m
    input_series:
      - { series: 'weir_dead_letters_total{job="weir",reason="sink"}', values: 0x10 1x10 }
      - { series: 'weir_dead_letters_total{job="weir",reason="late"}', values: 0+1x20 }
    alert_rule_test:
      - { alertname: WeirResultsIncomplete, eval_time: 9m, exp_alerts: [] }
      - alertname: WeirResultsIncomplete
        eval_time: 13m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning, reason: sink }
            exp_annotations:
              summary: Points or groups are missing from InfluxDB (sink).
              runbook_url: docs/monitoring.md#weirresultsincomplete

  - interval: 1m
    input_series:
      - { series: 'weir_chore_failing{job="weir",chore="audit"}', values: 0x4 1x10 }
      - { series: 'weir_chore_failing{job="weir",chore="archive"}', values: 0x15 }
    alert_rule_test:
      - { alertname: WeirChoreFailing, eval_time: 8m, exp_alerts: [] }
      - alertname: WeirChoreFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning, chore: audit }
            exp_annotations:
              summary: An audit, a savepoint, the archive or trimming is at fault (audit).
              runbook_url: docs/monitoring.md#weirchorefailing

  # Shards: one buffer fills while the job's is a third full.
  - interval: 1m
    input_series:
      - { series: 'weir_shards{job="weir",instance="a"}', values: 3x35 }
      - { series: 'weir_shards{job="weir",instance="b"}', values: 3x35 }
      - { series: 'weir_buffer_limit_points{job="weir",instance="a"}', values: 3000x35 }
      - { series: 'weir_buffer_limit_points{job="weir",instance="b"}', values: 3000x35 }
      - { series: 'weir_buffered_points{job="weir",instance="a"}', values: 1000x35 }
      - { series: 'weir_buffered_points{job="weir",instance="b"}', values: 1000x35 }
      - { series: 'weir_shard_buffered_points{job="weir",instance="b",shard="1"}', values: 700x14 900x20 }
    alert_rule_test:
      - { alertname: WeirBufferFilling, eval_time: 14m, exp_alerts: [] }
      - alertname: WeirBufferFilling
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The buffer is over 80% full. At 100%, reading pauses.
              runbook_url: docs/monitoring.md#weirbufferfilling

  # Shards: two owners do not double the lag, and a merger falls behind.
  - interval: 1m
    input_series:
      - { series: 'weir_lag_records{job="weir",instance="a"}', values: 6000+10x60 }
      - { series: 'weir_lag_records{job="weir",instance="b"}', values: 6000+10x60 }
      - { series: 'weir_shard_shuffle_lag_records{job="weir",instance="b",shard="1"}', values: 0x20 0+100x40 }
    alert_rule_test:
      - { alertname: WeirFallingBehind, eval_time: 20m, exp_alerts: [] }
      - alertname: WeirFallingBehind
        eval_time: 50m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The lag has been growing for 15 minutes.
              runbook_url: docs/monitoring.md#weirfallingbehind

  # Shards: an idle one may be old while the job has a lag. Later it has work beside a healthy one.
  - interval: 1m
    input_series:
      - { series: 'weir_shards{job="weir",instance="b"}', values: 3x40 }
      - { series: 'weir_lag_records{job="weir",instance="b"}', values: 500x40 }
      - { series: 'weir_checkpoint_interval_seconds{job="weir",instance="b"}', values: 60x40 }
      - { series: 'weir_checkpoint_age_seconds{job="weir",instance="b"}', values: 0+60x19 5x20 }
      - { series: 'weir_shard_checkpoint_age_seconds{job="weir",instance="b",shard="1"}', values: 0+60x40 }
      - { series: 'weir_shard_lag_records{job="weir",instance="b",shard="1"}', values: 0x40 }
      - { series: 'weir_shard_shuffle_lag_records{job="weir",instance="b",shard="1"}', values: 0x20 4x20 }
    alert_rule_test:
      - { alertname: WeirCheckpointStale, eval_time: 19m, exp_alerts: [] }
      - alertname: WeirCheckpointStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The job has work, but takes no checkpoints.
              runbook_url: docs/monitoring.md#weircheckpointstale

  # Shards: all four restart once, and later again and again.
  - interval: 1m
    input_series:
      - { series: 'weir_shards{job="weir",instance="a"}', values: 4x35 }
      - { series: 'weir_shards{job="weir",instance="b"}', values: 4x35 }
      - { series: 'weir_restarts_total{job="weir",instance="a"}', values: 0x5 2x15 2+2x10 }
      - { series: 'weir_restarts_total{job="weir",instance="b"}', values: 0x5 2x15 2+2x10 }
    alert_rule_test:
      - { alertname: WeirRestarting, eval_time: 15m, exp_alerts: [] }
      - alertname: WeirRestarting
        eval_time: 28m
        exp_alerts:
          - exp_labels: { job: weir, severity: warning }
            exp_annotations:
              summary: The task has restarted more than 3 times in 15 minutes.
              runbook_url: docs/monitoring.md#weirrestarting

  # A standby loses Kafka beside a healthy owner. Then the owner loses it too.
  - interval: 1m
    input_series:
      - { series: 'weir_role{job="weir",instance="a",role="standby"}', values: 0x30 }
      - { series: 'weir_health{job="weir",instance="a",health="problem"}', values: 0x15 1x14 }
      - { series: 'weir_problem{job="weir",instance="a",cause="kafka_failing"}', values: 0x15 1x14 }
      - { series: 'weir_role{job="weir",instance="b",role="standby"}', values: 1x30 }
      - { series: 'weir_health{job="weir",instance="b",health="problem"}', values: 1x30 }
      - { series: 'weir_problem{job="weir",instance="b",cause="kafka_failing"}', values: 1x30 }
    alert_rule_test:
      - { alertname: WeirHeldUp, eval_time: 15m, exp_alerts: [] }
      - alertname: WeirStandbyFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: weir, instance: b, severity: warning }
            exp_annotations:
              summary: A replica could not take the job over.
              runbook_url: docs/monitoring.md#weirstandbyfailing
      - alertname: WeirHeldUp
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: weir, severity: critical, cause: kafka_failing }
            exp_annotations:
              summary: The job is held up by kafka_failing.
              runbook_url: docs/monitoring.md#weirheldup
