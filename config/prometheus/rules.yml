# The limits are the daemon's own settings, which it exports. Needs Prometheus 2.42 or later.
#
# A risk alert starts when the estimate passes its limit, and ends only once the whole 95% interval
# is under 80% of it, so sampling noise cannot make it flap. keep_firing_for bridges a restart.
# With threshold_mw set, the daemon exports gridrisk_lolp_above_limit and not gridrisk_lolp_limit,
# and likewise for response risk. The recorded series are whichever figure has the limit.
#
# Counters start at zero, but what the broker had queued is counted before the first scrape, where
# increase() cannot see it. So a count also alerts in a new series, or in a daemon just started.
groups:
  - name: gridrisk-risk
    rules:
      - record: gridrisk:watched_lolp
        expr: gridrisk_lolp and gridrisk_lolp_limit or gridrisk_lolp_above and gridrisk_lolp_above_limit
      - record: gridrisk:watched_lolp_high
        expr: gridrisk_lolp_high and gridrisk_lolp_limit or gridrisk_lolp_above_high and gridrisk_lolp_above_limit
      # The risk of accepted radial loads comes on top of the limit.
      - record: gridrisk:warning_lolp
        expr: |
          (gridrisk_lolp_limit or gridrisk_lolp_above_limit) + gridrisk_accepted_lolp
          or gridrisk_lolp_limit or gridrisk_lolp_above_limit
      - record: gridrisk:critical_lolp
        expr: gridrisk:warning_lolp + 9 * (gridrisk_lolp_limit or gridrisk_lolp_above_limit)
      - record: gridrisk:usual_lolp
        expr: quantile_over_time(0.5, gridrisk:watched_lolp[6h])
      - record: gridrisk:warning_response_lolp
        expr: |
          (gridrisk_response_lolp_limit or gridrisk_response_lolp_above_limit) + gridrisk_accepted_response_lolp
          or gridrisk_response_lolp_limit or gridrisk_response_lolp_above_limit

      - alert: GridriskLolpHigh
        expr: |
          gridrisk:watched_lolp > gridrisk:warning_lolp
          or (
            (gridrisk:watched_lolp or gridrisk:watched_lolp_high)
            and gridrisk:watched_lolp_high > gridrisk:warning_lolp - 0.2 * (gridrisk_lolp_limit or gridrisk_lolp_above_limit)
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
          gridrisk:watched_lolp > gridrisk:critical_lolp
          or (
            (gridrisk:watched_lolp or gridrisk:watched_lolp_high)
            and gridrisk:watched_lolp_high > gridrisk:critical_lolp - 2 * (gridrisk_lolp_limit or gridrisk_lolp_above_limit)
            and on (instance, grid) ALERTS{alertname="GridriskLolpCritical", alertstate="firing"}
          )
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: LOLP{{ with $labels.megawatts }} above {{ . }} MW{{ end }} at {{ $labels.horizon }} is {{ $value | printf "%.2g" }}, about ten times its limit or more'
          runbook: docs/alerting.md#gridrisklolpcritical

      - alert: GridriskLolpRising
        expr: |
          (
            gridrisk:watched_lolp > 5 * gridrisk:usual_lolp
            and gridrisk:watched_lolp > 0.01 * (gridrisk_lolp_limit or gridrisk_lolp_above_limit)
            or gridrisk:watched_lolp > 2.5 * gridrisk:usual_lolp
            and gridrisk:watched_lolp > 0.005 * (gridrisk_lolp_limit or gridrisk_lolp_above_limit)
            and on (instance, grid) ALERTS{alertname="GridriskLolpRising", alertstate="firing"}
          )
          unless on (instance, grid) ALERTS{alertname="GridriskLolpHigh"}
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: LOLP{{ with $labels.megawatts }} above {{ . }} MW{{ end }} at {{ $labels.horizon }} has risen to {{ $value | printf "%.2g" }}, several times its recent level'
          runbook: docs/alerting.md#gridrisklolprising

      - alert: GridriskLoadShed
        expr: |
          max without (state) (gridrisk_state{state="risk"}) == 1
          unless gridrisk_shed_megawatts == 0
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: the present load cannot all be served'
          runbook: docs/alerting.md#gridriskloadshed

      - alert: GridriskLoadInterrupted
        expr: gridrisk_interrupted_megawatts > gridrisk_threshold_megawatts
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: {{ $value | printf "%.1f" }} MW of load has lost its supply'
          runbook: docs/alerting.md#gridriskloadinterrupted

      - alert: GridriskResponseRiskHigh
        expr: |
          (gridrisk_response_lolp or gridrisk_response_lolp_above) > gridrisk:warning_response_lolp
          or (
            (gridrisk_response_lolp or gridrisk_response_lolp_above or gridrisk_response_lolp_high or gridrisk_response_lolp_above_high)
            and (gridrisk_response_lolp_high or gridrisk_response_lolp_above_high)
              > gridrisk:warning_response_lolp - 0.2 * (gridrisk_response_lolp_limit or gridrisk_response_lolp_above_limit)
            and on (instance, grid) ALERTS{alertname="GridriskResponseRiskHigh", alertstate="firing"}
          )
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: response risk{{ with $labels.megawatts }} above {{ . }} MW{{ end }} is {{ $value | printf "%.2g" }}, at or above its limit'
          runbook: docs/alerting.md#gridriskresponseriskhigh

      # The daemon judges each period by the figures that have the limit. The value is hours ahead.
      - alert: GridriskOutlookOverLimit
        expr: (gridrisk_outlook_first_over_timestamp_seconds - gridrisk_snapshot_timestamp_seconds) / 3600
        for: 1m
        keep_firing_for: 10m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: the schedule takes the risk over its limit in {{ $value | printf "%.1f" }} h'
          runbook: docs/alerting.md#gridriskoutlookoverlimit

      - alert: GridriskNoReserve
        expr: gridrisk_reserve_megawatts <= 0
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: reserve within the response time is {{ $value | printf "%.0f" }} MW'
          runbook: docs/alerting.md#gridrisknoreserve

      # A branch has a loading only while it is above 100%, so that is where a warning ends.
      - alert: GridriskAboveRating
        expr: |
          (
            gridrisk_branch_loading{when="now"} > 1.02
            or gridrisk_branch_loading{when="now"}
            and on (instance, grid, branch) ALERTS{alertname="GridriskAboveRating", alertstate="firing"}
          )
          unless gridrisk_branch_accepted == 1
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: {{ $labels.branch }} is at {{ $value | humanizePercentage }} of its rating'
          runbook: docs/alerting.md#gridriskaboverating

      - alert: GridriskOverload
        expr: |
          (
            gridrisk_branch_loading{when="now"} > 1.2
            or gridrisk_branch_loading{when="now"} > 1.02 and gridrisk_branch_emergency_loading > 1
            or (
              (gridrisk_branch_loading{when="now"} > 1.15 or gridrisk_branch_loading{when="now"} > 1.02 and gridrisk_branch_emergency_loading > 0.98)
              and on (instance, grid, branch) ALERTS{alertname="GridriskOverload", alertstate="firing"}
            )
          )
          unless gridrisk_branch_accepted == 1
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: {{ $labels.branch }} is at {{ $value | humanizePercentage }} of its rating'
          runbook: docs/alerting.md#gridriskoverload

      - alert: GridriskOverloadAfterTrip
        expr: |
          (
            gridrisk_branch_loading{when="after_trip"} > 1.05
            or gridrisk_branch_loading{when="after_trip"}
            and on (instance, grid, branch) ALERTS{alertname="GridriskOverloadAfterTrip", alertstate="firing"}
          )
          unless gridrisk_branch_accepted == 1
        for: 5m
        keep_firing_for: 5m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: one trip would take {{ $labels.branch }} to {{ $value | humanizePercentage }} of its emergency rating'
          runbook: docs/alerting.md#gridriskoverloadaftertrip

      - alert: GridriskNoAcSolution
        expr: gridrisk_ac_solved == 0
        for: 1m
        keep_firing_for: 2m
        labels: {severity: critical, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: the present state has no AC solution, so flows are by DC and voltages are unknown'
          runbook: docs/alerting.md#gridrisknoacsolution

      - alert: GridriskUnsolvedTrip
        expr: gridrisk_trip_unsolved == 1
        for: 5m
        keep_firing_for: 5m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: if {{ $labels.trip }} trips, the voltage may collapse'
          runbook: docs/alerting.md#gridriskunsolvedtrip

      # Voltages sag over a whole region, so these two are for the grid and not for each bus.
      - alert: GridriskVoltage
        expr: max without (bus) (gridrisk_voltage_beyond_limit_pu{when="now"}) > 0.01
        for: 2m
        keep_firing_for: 5m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: a voltage is {{ $value | humanizePercentage }} outside its limits'
          runbook: docs/alerting.md#gridriskvoltage

      - alert: GridriskVoltageAfterTrip
        expr: max without (bus) (gridrisk_voltage_beyond_limit_pu{when="after_trip"}) > 0.05
        for: 5m
        keep_firing_for: 5m
        labels: {severity: warning, kind: risk}
        annotations:
          summary: '{{ $labels.grid }}: one trip would take a voltage {{ $value | humanizePercentage }} outside its limits'
          runbook: docs/alerting.md#gridriskvoltageaftertrip

      # An interruption has its own alert, so it does not count here.
      - alert: GridriskUnsuppliedLoadRising
        expr: |
          gridrisk_unsupplied_megawatts - min_over_time(gridrisk_unsupplied_megawatts[30m]) > 1
          and gridrisk_unsupplied_megawatts > 1.1 * min_over_time(gridrisk_unsupplied_megawatts[30m])
          unless gridrisk_unsupplied_megawatts
            <= 1.1 * (min_over_time(gridrisk_unsupplied_megawatts[30m]) + max_over_time(gridrisk_interrupted_megawatts[30m]))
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

      # While its search is unfinished, a figure has only an upper end.
      - alert: GridriskRiskUnknown
        expr: |
          max without (horizon) (
            gridrisk:watched_lolp_high > gridrisk:warning_lolp unless gridrisk:watched_lolp
            or (gridrisk_response_lolp_high or gridrisk_response_lolp_above_high) > gridrisk:warning_response_lolp
            unless (gridrisk_response_lolp or gridrisk_response_lolp_above)
          )
        for: 2m
        labels: {severity: critical, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: the risk has not been worked out, and may be as high as {{ $value | printf "%.2g" }}'
          runbook: docs/alerting.md#gridriskriskunknown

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

      - alert: GridriskOutlookStale
        expr: gridrisk_outlook_out_of_date_periods + ignoring (level) gridrisk_outlook_periods{level="unknown"} > 0
        for: 30m
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: {{ $value }} periods of the schedule have no current figures'
          runbook: docs/alerting.md#gridriskoutlookstale

      # The division gives infinity where something happened that was never expected.
      - alert: GridriskModelOff
        expr: (gridrisk_model_ratio or gridrisk_model_off / 0) and gridrisk_model_off == 1
        keep_firing_for: 30m
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.grid }}: the model is clearly off for {{ $labels.check }}: history has {{ $value | printf "%.2g" }} times what it expects'
          runbook: docs/alerting.md#gridriskmodeloff

      - alert: GridriskReloadFailed
        expr: gridrisk_reload_successful == 0
        labels: {severity: warning, kind: monitor}
        annotations:
          summary: '{{ $labels.instance }} refused its new settings and is running on the old ones'
          runbook: docs/alerting.md#gridriskreloadfailed
