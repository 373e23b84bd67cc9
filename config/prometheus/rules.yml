# The limits are the daemon's own settings, which it exports. Needs Prometheus 2.42 or later.
#
# A risk alert starts when the estimate passes its limit, and ends only once the whole 95% interval
# is under 80% of it, so sampling noise cannot make it flap. keep_firing_for bridges a restart.
# With threshold_mw set, the daemon exports gridrisk_lolp_above_limit and not gridrisk_lolp_limit.
#
# Counters start at zero, but what the broker had queued is counted before the first scrape, where
# increase() cannot see it. So a count also alerts in a new series, or in a daemon just started.
groups:
  - name: gridrisk-risk
    rules:
      - alert: GridriskLolpHigh
        expr: |
          gridrisk_lolp > gridrisk_lolp_limit
          or (
            gridrisk_lolp and gridrisk_lolp_high > 0.8 * gridrisk_lolp_limit
            and on (instance, grid) ALERTS{alertname="GridriskLolpHigh", alertstate="firing"}
          )
          or gridrisk_lolp_above > gridrisk_lolp_above_limit
          or (
            gridrisk_lolp_above and gridrisk_lolp_above_high > 0.8 * gridrisk_lolp_above_limit
            and on (instance, grid) ALERTS{alertname="GridriskLolpHigh", alertstate="firing"}
          )
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: LOLP{{ with $labels.megawatts }} above {{ . }} MW{{ end }} at {{ $labels.horizon }} is {{ $value | printf "%.2g" }}, at or above its limit'
          runbook: docs/alerting.md#gridrisklolphigh

      - alert: GridriskLolpCritical
        expr: |
          gridrisk_lolp > 10 * gridrisk_lolp_limit
          or (
            gridrisk_lolp and gridrisk_lolp_high > 0.8 * 10 * gridrisk_lolp_limit
            and on (instance, grid) ALERTS{alertname="GridriskLolpCritical", alertstate="firing"}
          )
          or gridrisk_lolp_above > 10 * gridrisk_lolp_above_limit
          or (
            gridrisk_lolp_above and gridrisk_lolp_above_high > 0.8 * 10 * gridrisk_lolp_above_limit
            and on (instance, grid) ALERTS{alertname="GridriskLolpCritical", alertstate="firing"}
          )
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: LOLP{{ with $labels.megawatts }} above {{ . }} MW{{ end }} at {{ $labels.horizon }} is {{ $value | printf "%.2g" }}, about ten times its limit or more'
          runbook: docs/alerting.md#gridrisklolpcritical

      - alert: GridriskLoadShed
        expr: max without (state) (gridrisk_state{state="risk"}) == 1
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: the present load cannot all be served'
          runbook: docs/alerting.md#gridriskloadshed

      - alert: GridriskResponseRiskHigh
        expr: |
          gridrisk_response_lolp > gridrisk_response_lolp_limit
          or (
            gridrisk_response_lolp and gridrisk_response_lolp_high > 0.8 * gridrisk_response_lolp_limit
            and on (instance, grid) ALERTS{alertname="GridriskResponseRiskHigh", alertstate="firing"}
          )
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: response risk is {{ $value | printf "%.2g" }}, at or above its limit'
          runbook: docs/alerting.md#gridriskresponseriskhigh

      - alert: GridriskNoReserve
        expr: gridrisk_reserve_megawatts <= 0
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: reserve within the response time is {{ $value | printf "%.0f" }} MW'
          runbook: docs/alerting.md#gridrisknoreserve

      - alert: GridriskOverload
        expr: max without (when) (gridrisk_overloads{when="now"}) > 0
        for: 1m
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: branches above their rating: {{ $value }}'
          runbook: docs/alerting.md#gridriskoverload

      - alert: GridriskOverloadAfterTrip
        expr: max without (when) (gridrisk_overloads{when="after_trip"}) > 0
        for: 5m
        keep_firing_for: 5m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: overloads that one trip would cause: {{ $value }}'
          runbook: docs/alerting.md#gridriskoverloadaftertrip

      - alert: GridriskUnsuppliedLoadRising
        expr: |
          gridrisk_unsupplied_megawatts - min_over_time(gridrisk_unsupplied_megawatts[30m]) > 1
          and gridrisk_unsupplied_megawatts > 1.1 * min_over_time(gridrisk_unsupplied_megawatts[30m])
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: load without supply has risen by {{ $value | printf "%.0f" }} MW'
          runbook: docs/alerting.md#gridriskunsuppliedloadrising

      - alert: GridriskInstabilityHigh
        expr: |
          gridrisk_instability_probability > gridrisk_instability_limit
          or (
            gridrisk_instability_probability and gridrisk_instability_probability_high > 0.8 * gridrisk_instability_limit
            and on (instance, grid) ALERTS{alertname="GridriskInstabilityHigh", alertstate="firing"}
          )
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: the probability of losing synchronism is {{ $value | printf "%.2g" }}, at or above its limit'
          runbook: docs/alerting.md#gridriskinstabilityhigh

  - name: gridrisk-monitor
    rules:
      - alert: GridriskDown
        expr: up{job="gridrisk"} == 0 or absent(up{job="gridrisk"})
        for: 1m
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: 'gridrisk is not answering, so risk is not being monitored'
          runbook: docs/alerting.md#gridriskdown

      - alert: GridriskFeedStale
        expr: time() - gridrisk_snapshot_timestamp_seconds > gridrisk_stale_after_seconds
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: the risk shown is {{ $value | humanizeDuration }} old'
          runbook: docs/alerting.md#gridriskfeedstale

      - alert: GridriskNoData
        expr: gridrisk_stale_after_seconds unless gridrisk_snapshot_timestamp_seconds
        for: 15m
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: no snapshot has been assessed'
          runbook: docs/alerting.md#gridrisknodata

      - alert: GridriskBrokerLost
        expr: gridrisk_mqtt_connected == 0
        for: 1m
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.instance }} has lost its MQTT broker'
          runbook: docs/alerting.md#gridriskbrokerlost

      - alert: GridriskConditionUncertain
        expr: gridrisk_condition_uncertain == 1
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: updates may have been missed, so the risk shown may be wrong'
          runbook: docs/alerting.md#gridriskconditionuncertain

      - alert: GridriskStorageFailing
        expr: gridrisk_storage_up == 0
        for: 2m
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: history cannot be stored'
          runbook: docs/alerting.md#gridriskstoragefailing

      - alert: GridriskSpoolFilling
        expr: gridrisk_spool_bytes > 0.8 * gridrisk_spool_limit_bytes
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: the spool is nearly full'
          runbook: docs/alerting.md#gridriskspoolfilling

      - alert: GridriskAssessmentFailing
        expr: |
          max without (outcome) (
            increase(gridrisk_snapshots_total{outcome="failed"}[10m]) > 0
            or gridrisk_snapshots_total{outcome="failed"} > 0 unless gridrisk_snapshots_total{outcome="failed"} offset 10m
            or gridrisk_snapshots_total{outcome="failed"} > 0 and on (instance) time() - process_start_time_seconds < 600
          )
          or max_over_time(gridrisk_worker_up[2m]) == 0
        for: 1m
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: snapshots are arriving but not all can be assessed'
          runbook: docs/alerting.md#gridriskassessmentfailing

      - alert: GridriskNotConverging
        expr: avg_over_time(gridrisk_converged[10m]) < 0.5
        for: 10m
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: results at {{ $labels.horizon }} are less precise than configured'
          runbook: docs/alerting.md#gridrisknotconverging

      - alert: GridriskMessagesRejected
        expr: |
          max without (outcome) (
            increase(gridrisk_snapshots_total{outcome="rejected"}[10m]) > 0
            or gridrisk_snapshots_total{outcome="rejected"} > 0 unless gridrisk_snapshots_total{outcome="rejected"} offset 10m
            or gridrisk_snapshots_total{outcome="rejected"} > 0 and on (instance) time() - process_start_time_seconds < 600
          )
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: messages are being refused'
          runbook: docs/alerting.md#gridriskmessagesrejected

      - alert: GridriskStabilityStale
        expr: |
          (
            gridrisk_snapshot_timestamp_seconds - gridrisk_stability_timestamp_seconds
            > gridrisk_stale_after_seconds
          )
          or (
            gridrisk_instability_limit and gridrisk_snapshot_timestamp_seconds
            unless gridrisk_instability_probability
          )
        for: 10m
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: transient stability is not being assessed'
          runbook: docs/alerting.md#gridriskstabilitystale

      - alert: GridriskReloadFailed
        expr: gridrisk_reload_successful == 0
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.instance }} refused its new settings and is running on the old ones'
          runbook: docs/alerting.md#gridriskreloadfailed
