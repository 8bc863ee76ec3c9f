# Prometheus rules. They expect one repstream system, under any job name.
groups:
  - name: repstream
    rules:
      - alert: RepstreamNoWorker
        expr: absent(repstream_stalled_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so scores stand still. Events wait in Kafka.

      - alert: RepstreamWorkerStalled
        expr: repstream_stalled_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} makes no progress. Its /healthz says why."

      # A worker may find the loss as it starts, so that the series begins above 0. A known loss
      # fires again only if no worker ran for a day.
      - alert: RepstreamEventsLost
        expr: >-
          max(repstream_lost_offsets)
          > (max(max_over_time(repstream_lost_offsets[1d] offset 1h)) or vector(0))
        labels: {severity: critical}
        annotations:
          summary: Input records expired unread. Raise the topics' retention, and publish them again.

      - alert: RepstreamFallingBehind
        expr: sum(repstream_input_lag) > 100000 and sum(deriv(repstream_input_lag[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Events arrive faster than they are read. Add workers, up to one a shard.

      # Healthy, the last closed tick ended at most one tick and `grace` ago. This allows `grace`
      # up to an hour and a half; raise the 7200 with it. Before the first close the gauge is 0.
      - alert: RepstreamTickOverdue
        expr: time() - min(repstream_closed_tick_end_seconds != 0) > max(repstream_tick_seconds) + 7200
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Public scores are overdue. `repstream status` says what holds the tick back.

      # It compares with the day before, since one stray rating may wait for 90 days.
      - alert: RepstreamRatingsWaiting
        expr: >-
          sum(repstream_overdue_ratings)
          > (sum(max by (shard) (max_over_time(repstream_overdue_ratings[1h] offset 1d))) or vector(0))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Ratings wait for transactions that do not come. `repstream status` shows the oldest.

      - alert: RepstreamRedisFailing
        expr: sum(rate(repstream_redis_errors_total[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: Writes to Redis fail, so readers see old scores.

      - alert: RepstreamErasurePending
        expr: max(repstream_erasure_pending_seconds) > 7200
        labels: {severity: warning}
        annotations:
          summary: An erasure is unfinished after two hours. `repstream status` says what it waits for.

      - alert: RepstreamManyRejections
        expr: >-
          sum by (reason) (rate(repstream_rejections_total[15m]))
          > 0.05 * scalar(sum(rate(repstream_events_total[15m])))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of events are rejected as {{ $labels.reason }}. See the rejected topic.

      # A worker that keeps crashing starts its counter anew each time.
      - alert: RepstreamRebalancingOften
        expr: >-
          max(increase(repstream_rebalances_total[30m])) > 10
          or max(changes(process_start_time_seconds[30m]) and repstream_rebalances_total) > 3
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Workers keep leaving the group. Look for crashes, or raise session_timeout.

  - name: repstream-automod
    rules:
      - alert: RepstreamAutomodAtCeiling
        expr: max(repstream_automod_at_ceiling) == 1
        labels: {severity: critical}
        annotations:
          summary: automod has reached max_holds_per_hour, so suspect ratings count. Open the console's cases.

      - alert: RepstreamHoldsLapsing
        expr: max(repstream_automod_holds_lapsing) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} held ratings count again within two days, unless someone decides their cases."

      # It looks back a day, so that it fires for a process that has gone, but not where none is run.
      - alert: RepstreamAutomodStalled
        expr: time() - max(max_over_time(repstream_automod_last_look_timestamp_seconds[1d])) > 600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: automod has stopped looking, so nothing is held and holds may lapse unseen. Its log says why.

  - name: repstream-bridge
    rules:
      # It looks back a day, so that it fires for a bridge that has gone, but not where none is run.
      - alert: RepstreamBridgeBehind
        expr: time() - max by (journal) (max_over_time(repstream_bridge_up_to_date_seconds[1d])) > 600
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.journal }} is down or behind, so scores do not follow the tables. Its log says why."

      - alert: RepstreamBridgeRegistryDown
        expr: repstream_bridge_waiting_for_registry == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The schema registry does not answer the bridge, which reads nothing until it does.

      - alert: RepstreamBridgeRejections
        expr: >-
          sum by (topic) (rate(repstream_bridge_records_total{outcome="rejected"}[15m]))
          > 0.05 * sum by (topic) (rate(repstream_bridge_records_total[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The bridge rejects over 5% of {{ $labels.topic }}. `repstream rejected` has the causes.

      - alert: RepstreamBridgeRowsInDoubt
        expr: repstream_bridge_problems > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Rows that a snapshot lacks still count. `repstream status` says what to set.
