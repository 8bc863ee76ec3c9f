rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a healthy system is quiet
    interval: 1m
    input_series:
      - {series: 'up{job="repstream-worker"}', values: 1x60}
      - {series: repstream_stalled_seconds, values: 0.2x60}
      - {series: repstream_lost_offsets, values: 7x60}
      - {series: repstream_input_lag, values: 9000000-1000x60}
      - {series: repstream_closed_tick_end_seconds, values: -86400x60}
      - {series: repstream_tick_seconds, values: 86400x60}
      - {series: repstream_redis_errors_total, values: 3x60}
      - {series: repstream_events_total, values: 0+1000x60}
      - {series: 'repstream_rejections_total{reason="malformed"}', values: 0+40x60}
      - {series: repstream_rebalances_total, values: 1x30 3x29}
      - {series: repstream_erasure_pending_seconds, values: 0+60x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 60m, exp_samples: []}

  - name: every rule fires on its fault
    interval: 1m
    input_series:
      - {series: 'up{job="repstream-worker"}', values: 0x60}
      - {series: repstream_stalled_seconds, values: 0+60x60}
      - {series: repstream_lost_offsets, values: 0x30 7x29}
      - {series: repstream_input_lag, values: 0+10000x60}
      - {series: repstream_closed_tick_end_seconds, values: -172800x60}
      - {series: repstream_tick_seconds, values: 86400x60}
      - {series: repstream_redis_errors_total, values: 0+1x60}
      - {series: repstream_events_total, values: 0+1000x60}
      - {series: 'repstream_rejections_total{reason="malformed"}', values: 0+60x60}
      - {series: repstream_rebalances_total, values: 0+1x60}
      - {series: repstream_erasure_pending_seconds, values: 7000+60x60}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{labels: "{}", value: 9}]
