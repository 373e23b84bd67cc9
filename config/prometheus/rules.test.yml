# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: noise around the limit neither starts the warning nor ends it
    interval: 1m
    input_series:
      - series: gridrisk_lolp_limit{grid="g", horizon="1h"}
        values: 0.001x30
      - series: gridrisk_lolp{grid="g", horizon="1h"}
        values: 0.00098 0.00102 0.00098 0.00102 0.00102 0.00097x9 0.0005x9
      - series: gridrisk_lolp_high{grid="g", horizon="1h"}
        values: 0.00102 0.00106 0.00102 0.00106 0.00106 0.00099x9 0.00052x9
      # A horizon with no limit never alerts.
      - series: gridrisk_lolp{grid="g", horizon="24h"}
        values: 0.5x30
    promql_expr_test:
      - {eval_time: 3m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing", alertname!="GridriskDown"})'}
      - {eval_time: 4m, expr: *firing, exp_samples: &high [{labels: '{alertname="GridriskLolpHigh"}', value: 1}]}
      - {eval_time: 14m, expr: *firing, exp_samples: *high}
      - {eval_time: 18m, expr: *firing}

  - name: ten times the limit is critical at once, and stays so through a restart
    interval: 1m
    input_series:
      - series: gridrisk_lolp_limit{grid="g", horizon="1h"}
        values: 0.001x5
      - series: gridrisk_lolp{grid="g", horizon="1h"}
        values: 0.00001 0.04 stale 0.04
    alert_rule_test:
      - {eval_time: 0m, alertname: GridriskLolpCritical}
      - eval_time: 1m
        alertname: GridriskLolpCritical
        exp_alerts: &critical
          - exp_labels: {grid: g, horizon: 1h, severity: critical, kind: risk}
            exp_annotations:
              summary: "g: LOLP at 1h is 0.04, about ten times its limit or more"
              runbook: docs/alerting.md#gridrisklolpcritical
      - {eval_time: 2m, alertname: GridriskLolpCritical, exp_alerts: *critical}

  - name: the daemon goes down
    interval: 1m
    input_series:
      - {series: 'up{job="gridrisk"}', values: 1x4 0x4}
    promql_expr_test:
      - {eval_time: 5m, expr: &down 'count(ALERTS{alertstate="firing", alertname="GridriskDown"})'}
      - {eval_time: 6m, expr: *down, exp_samples: [{labels: "{}", value: 1}]}

  - name: the daemon is not scraped at all
    promql_expr_test:
      - {eval_time: 2m, expr: *down, exp_samples: [{labels: "{}", value: 1}]}

  - name: the state has no AC solution
    interval: 1m
    input_series:
      - {series: 'gridrisk_ac_solved{grid="g"}', values: 1x4 0x4}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskNoAcSolution"}', value: 1}]}

  - name: a region's voltages raise one alert, and a slight excursion none
    interval: 1m
    input_series:
      - {series: 'gridrisk_voltage_beyond_limit_pu{grid="g", bus="1", when="now"}', values: 0.005x4 0.02x9}
      - {series: 'gridrisk_voltage_beyond_limit_pu{grid="g", bus="2", when="now"}', values: 0.005x4 0.03x9}
      - {series: 'gridrisk_voltage_beyond_limit_pu{grid="g", bus="2", when="after_trip"}', values: 0.03x4 0.08x9}
      - {series: 'gridrisk_trip_unsolved{grid="g", trip="L10"}', values: _x5 1x9}
    promql_expr_test:
      - {eval_time: 6m, expr: *firing}
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="GridriskVoltage"}', value: 1}
          - {labels: '{alertname="GridriskVoltageAfterTrip"}', value: 1}
          - {labels: '{alertname="GridriskUnsolvedTrip"}', value: 1}

  - name: load is shed
    interval: 1m
    input_series:
      - {series: 'gridrisk_state{grid="g", state="risk"}', values: 0x4 1x4}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskLoadShed"}', value: 1}]}

  - name: instability passes its limit
    interval: 1m
    input_series:
      - {series: 'gridrisk_instability_limit{grid="g"}', values: 0.00001x9}
      - {series: 'gridrisk_instability_probability{grid="g"}', values: 0.000009x4 0.00002x4}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskInstabilityHigh"}', value: 1}]}

  - name: the feed stops
    interval: 1m
    input_series:
      - {series: 'gridrisk_stale_after_seconds{grid="g"}', values: 900x30}
      - {series: 'gridrisk_snapshot_timestamp_seconds{grid="g"}', values: 0+60x5 300x25}
    promql_expr_test:
      - {eval_time: 20m, expr: *firing}
      - {eval_time: 21m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskFeedStale"}', value: 1}]}

  - name: the feed never starts
    interval: 1m
    input_series:
      - {series: 'gridrisk_stale_after_seconds{grid="g"}', values: 900x30}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing}
      - {eval_time: 15m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskNoData"}', value: 1}]}

  - name: the broker goes
    interval: 1m
    input_series:
      - {series: 'gridrisk_mqtt_connected', values: 1 0 1 0x4}
    promql_expr_test:
      - {eval_time: 3m, expr: *firing}
      - {eval_time: 4m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskBrokerLost"}', value: 1}]}

  - name: the database goes
    interval: 1m
    input_series:
      - {series: 'gridrisk_storage_up{grid="g"}', values: 1 0x9}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing}
      - {eval_time: 3m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskStorageFailing"}', value: 1}]}

  - name: the spool fills
    interval: 1m
    input_series:
      - {series: 'gridrisk_spool_limit_bytes{grid="g"}', values: 100x9}
      - {series: 'gridrisk_spool_bytes{grid="g"}', values: 0+10x9}
    promql_expr_test:
      - {eval_time: 8m, expr: *firing}
      - {eval_time: 9m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskSpoolFilling"}', value: 1}]}

  - name: a snapshot cannot be assessed
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="failed"}', values: 0x4 1x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskAssessmentFailing"}', value: 1}]}

  - name: the worker stays down
    interval: 1m
    input_series:
      - {series: 'gridrisk_worker_up{grid="g"}', values: 1 0 1 0x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 7m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskAssessmentFailing"}', value: 1}]}

  - name: results stop converging
    interval: 1m
    input_series:
      - {series: 'gridrisk_converged{grid="g", horizon="1h"}', values: 1x9 0x30}
    promql_expr_test:
      - {eval_time: 20m, expr: *firing}
      - {eval_time: 27m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskNotConverging"}', value: 1}]}

  - name: a message is refused
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="accepted"}', values: 0+1x9}
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="rejected"}', values: 0x4 1x4}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskMessagesRejected"}', value: 1}]}

  - name: stability falls behind
    interval: 1m
    input_series:
      - {series: 'gridrisk_stale_after_seconds{grid="g"}', values: 900x30}
      - {series: 'gridrisk_snapshot_timestamp_seconds{grid="g"}', values: 0+60x30}
      - {series: 'gridrisk_stability_timestamp_seconds{grid="g"}', values: 0x30}
    promql_expr_test:
      - {eval_time: 25m, expr: *firing}
      - {eval_time: 26m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskStabilityStale"}', value: 1}]}

  - name: stability has no result
    interval: 1m
    input_series:
      - {series: 'gridrisk_instability_limit{grid="g"}', values: 0.00001x30}
      - {series: 'gridrisk_snapshot_timestamp_seconds{grid="g"}', values: 0+60x30}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - {eval_time: 10m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskStabilityStale"}', value: 1}]}

  - name: new settings are refused
    interval: 1m
    input_series:
      - {series: 'gridrisk_reload_successful', values: 1 0}
    promql_expr_test:
      - {eval_time: 0m, expr: *firing}
      - {eval_time: 1m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskReloadFailed"}', value: 1}]}

  - name: with a threshold, only shed above it counts
    interval: 1m
    input_series:
      - {series: 'gridrisk_lolp_above_limit{grid="g", horizon="1h", megawatts="300"}', values: 0.001x30}
      - {series: 'gridrisk_lolp{grid="g", horizon="1h"}', values: 0.02x30}
      - {series: 'gridrisk_lolp_above{grid="g", horizon="1h", megawatts="10"}', values: 0.015x30}
      - {series: 'gridrisk_lolp_above{grid="g", horizon="1h", megawatts="300"}', values: 0.00001x4 0.002x2 0.00097x5 0.00001x9}
      - {series: 'gridrisk_lolp_above_high{grid="g", horizon="1h", megawatts="300"}', values: 0.00001x4 0.002x2 0.00099x5 0.00001x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskLolpHigh"}', value: 1}]}
      - {eval_time: 13m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskLolpHigh"}', value: 1}]}
      - {eval_time: 18m, expr: *firing}

  - name: the alert names the threshold
    interval: 1m
    input_series:
      - {series: 'gridrisk_lolp_above_limit{grid="g", horizon="1h", megawatts="300"}', values: 0.001x5}
      - {series: 'gridrisk_lolp_above{grid="g", horizon="1h", megawatts="300"}', values: 0.04x5}
    alert_rule_test:
      - eval_time: 0m
        alertname: GridriskLolpCritical
        exp_alerts:
          - exp_labels: {grid: g, horizon: 1h, megawatts: 300, severity: critical, kind: risk}
            exp_annotations:
              summary: "g: LOLP above 300 MW at 1h is 0.04, about ten times its limit or more"
              runbook: docs/alerting.md#gridrisklolpcritical

  - name: response risk passes its limit
    interval: 1m
    input_series:
      - {series: 'gridrisk_response_lolp_limit{grid="g"}', values: 0.001x30}
      - {series: 'gridrisk_response_lolp{grid="g"}', values: 0.0005x4 0.002x2 0.00097x5 0.0001x9}
      - {series: 'gridrisk_response_lolp_high{grid="g"}', values: 0.0005x4 0.002x2 0.00099x5 0.0001x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskResponseRiskHigh"}', value: 1}]}
      - {eval_time: 13m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskResponseRiskHigh"}', value: 1}]}
      - {eval_time: 18m, expr: *firing}

  - name: the schedule goes over the limit, and is mended
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshot_timestamp_seconds{grid="g"}', values: 0+60x30}
      - {series: 'gridrisk_outlook_first_over_timestamp_seconds{grid="g"}', values: _x2 18180x5 stale}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing}
      - {eval_time: 25m, expr: *firing}
    alert_rule_test:
      - eval_time: 3m
        alertname: GridriskOutlookOverLimit
        exp_alerts:
          - exp_labels: {grid: g, severity: warning, kind: risk}
            exp_annotations:
              summary: "g: the schedule takes the risk over its limit in 5.0 h"
              runbook: docs/alerting.md#gridriskoutlookoverlimit

  - name: the outlook catches up once, and then does not
    interval: 1m
    input_series:
      - {series: 'gridrisk_outlook_periods{grid="g", level="unknown"}', values: 24x19 0x50}
      - {series: 'gridrisk_outlook_out_of_date_periods{grid="g"}', values: 0x24 3x45}
    promql_expr_test:
      - {eval_time: 54m, expr: *firing}
      - {eval_time: 55m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskOutlookStale"}', value: 1}]}

  - name: the reserve runs out
    interval: 1m
    input_series:
      - {series: 'gridrisk_reserve_megawatts{grid="g"}', values: 250-100x5}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing}
      - {eval_time: 3m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskNoReserve"}', value: 1}]}

  - name: each branch warns from 102% until it is within its rating
    interval: 1m
    input_series:
      - {series: 'gridrisk_branch_loading{grid="g", branch="a", when="now"}', values: 1.003x4 1.03x2 1.001x5 stale}
      - {series: 'gridrisk_branch_loading{grid="g", branch="b", when="now"}', values: 1.019x20}
    promql_expr_test:
      - {eval_time: 5m, expr: &branches 'count by (alertname, branch) (ALERTS{alertstate="firing", kind="risk"})'}
      - {eval_time: 6m, expr: *branches, exp_samples: &a [{labels: '{alertname="GridriskAboveRating", branch="a"}', value: 1}]}
      - {eval_time: 13m, expr: *branches, exp_samples: *a}
      - {eval_time: 18m, expr: *branches}

  - name: a new overload is critical by name, beside one that is accepted
    interval: 1m
    input_series:
      - {series: 'gridrisk_branch_loading{grid="g", branch="old", when="now"}', values: 1.42x9}
      - {series: 'gridrisk_branch_accepted{grid="g", branch="old", when="now"}', values: 1x9}
      - {series: 'gridrisk_branch_loading{grid="g", branch="new", when="now"}', values: _x5 2.39x4}
      - {series: 'gridrisk_branch_accepted{grid="g", branch="new", when="now"}', values: _x5 0x4}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
    alert_rule_test:
      - eval_time: 5m
        alertname: GridriskOverload
        exp_alerts:
          - exp_labels: {grid: g, branch: new, when: now, severity: critical, kind: risk}
            exp_annotations:
              summary: "g: new is at 239% of its rating"
              runbook: docs/alerting.md#gridriskoverload

  - name: past its emergency rating a branch is critical, but not under 102%
    interval: 1m
    input_series:
      - {series: 'gridrisk_branch_loading{grid="g", branch="a", when="now"}', values: 1.015x4 1.08x4}
      - {series: 'gridrisk_branch_emergency_loading{grid="g", branch="a", when="now"}', values: 1.005x4 1.07x4}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskOverload"}', value: 1}]}

  - name: a trip would overload a branch
    interval: 1m
    input_series:
      - {series: 'gridrisk_branch_loading{grid="g", branch="a", when="after_trip"}', values: 1.04 1.1x5 1.01x20}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: &trip [{labels: '{alertname="GridriskOverloadAfterTrip"}', value: 1}]}
      - {eval_time: 20m, expr: *firing, exp_samples: *trip}

  - name: an interruption above the threshold raises one alert, until it is accepted
    interval: 1m
    input_series:
      - {series: 'gridrisk_threshold_megawatts{grid="g"}', values: 100x20}
      - {series: 'gridrisk_interrupted_megawatts{grid="g"}', values: 0 0 30 30 220x4 0x10}
      - {series: 'gridrisk_unsupplied_megawatts{grid="g"}', values: 54 54 84 84 274x15}
      - {series: 'gridrisk_shed_megawatts{grid="g"}', values: 0x20}
      - {series: 'gridrisk_state{grid="g", state="risk"}', values: 0x3 1x4 0x10}
    promql_expr_test:
      - {eval_time: 3m, expr: *firing}
      - {eval_time: 4m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskLoadInterrupted"}', value: 1}]}
      - {eval_time: 12m, expr: *firing}

  - name: risk rises sharply under its limit, and the new level becomes the usual one
    interval: 1m
    input_series:
      - {series: 'gridrisk_lolp_limit{grid="g", horizon="1h"}', values: 0.001x200}
      - {series: 'gridrisk_lolp{grid="g", horizon="1h"}', values: 0.00000001x9 0.000002x49 0.00005x140}
    promql_expr_test:
      - {eval_time: 15m, expr: *firing}
      - {eval_time: 61m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskLolpRising"}', value: 1}]}
      - {eval_time: 130m, expr: *firing}

  - name: accepted radial loads come on top of the limit
    interval: 1m
    input_series:
      - {series: 'gridrisk_lolp_limit{grid="g", horizon="1h"}', values: 0.001x30}
      - {series: 'gridrisk_lolp{grid="g", horizon="1h"}', values: 0.02x19 0.0215x9}
      - {series: 'gridrisk_lolp_high{grid="g", horizon="1h"}', values: 0.0202x19 0.0217x9}
      - {series: 'gridrisk_accepted_lolp{grid="g", horizon="1h"}', values: 0x4 0.0199x25}
    promql_expr_test:
      - {eval_time: 10m, expr: *firing}
      - {eval_time: 21m, expr: *firing, exp_samples: *high}

  - name: an unfinished search does not end an alert, and is announced if it lasts
    interval: 1m
    input_series:
      - {series: 'gridrisk_lolp_limit{grid="g", horizon="1h"}', values: 0.001x30}
      - {series: 'gridrisk_lolp{grid="g", horizon="1h"}', values: 0.002x4 stale}
      - {series: 'gridrisk_lolp_high{grid="g", horizon="1h"}', values: 0.0021x4 0.3x20}
    promql_expr_test:
      - eval_time: 12m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="GridriskLolpHigh"}', value: 1}
          - {labels: '{alertname="GridriskRiskUnknown"}', value: 1}

  - name: response risk honours the threshold
    interval: 1m
    input_series:
      - {series: 'gridrisk_response_lolp_above_limit{grid="g", megawatts="100"}', values: 0.001x30}
      - {series: 'gridrisk_response_lolp{grid="g"}', values: 0.02x30}
      - {series: 'gridrisk_response_lolp_high{grid="g"}', values: 0.021x30}
      - {series: 'gridrisk_response_lolp_above{grid="g", megawatts="100"}', values: 0.0005x4 0.002x2 0.0001x9}
      - {series: 'gridrisk_response_lolp_above_high{grid="g", megawatts="100"}', values: 0.0005x4 0.002x2 0.0001x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskResponseRiskHigh"}', value: 1}]}
      - {eval_time: 12m, expr: *firing}

  - name: stray load wanders, and then a pocket is cut off
    interval: 1m
    input_series:
      - {series: 'gridrisk_unsupplied_megawatts{grid="g"}', values: 54+0.3x9 80x60}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - {eval_time: 10m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskUnsuppliedLoadRising"}', value: 1}]}
      - {eval_time: 45m, expr: *firing}

  - name: updates are missed, until a whole snapshot comes
    interval: 1m
    input_series:
      - {series: 'gridrisk_condition_uncertain{grid="g"}', values: 0 1 1 0}
    promql_expr_test:
      - {eval_time: 0m, expr: *firing}
      - {eval_time: 1m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskConditionUncertain"}', value: 1}]}
      - {eval_time: 3m, expr: *firing}

  - name: messages are refused before the first scrape
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="rejected"}', values: _x20 3x20}
    promql_expr_test:
      - {eval_time: 20m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskMessagesRejected"}', value: 1}]}
      - {eval_time: 31m, expr: *firing}

  - name: as many are refused just after a restart as before it
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="rejected"}', values: 3x40}
      - {series: 'process_start_time_seconds', values: 0x19 1200x20}
    promql_expr_test:
      - {eval_time: 19m, expr: *firing}
      - {eval_time: 20m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskMessagesRejected"}', value: 1}]}
      - {eval_time: 31m, expr: *firing}

  - name: a snapshot fails before the first scrape
    interval: 1m
    input_series:
      - {series: 'gridrisk_snapshots_total{grid="g", outcome="failed"}', values: _x20 1x20}
    promql_expr_test:
      - {eval_time: 21m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskAssessmentFailing"}', value: 1}]}
      - {eval_time: 31m, expr: *firing}

  - name: lines trip three times as often as the data says, until that is mended
    interval: 1m
    input_series:
      # The daemon is restarted at 5m, and has no verdict for five minutes.
      - {series: 'gridrisk_model_off{grid="g", check="line trips"}', values: 0 1x3 stale _x4 1x4 0x40}
      - {series: 'gridrisk_model_ratio{grid="g", check="line trips"}', values: 2.5 3.1x3 stale _x4 3.1x4 1x40}
      - {series: 'gridrisk_model_off{grid="g", check="unit trips"}', values: 0x55}
      - {series: 'gridrisk_model_ratio{grid="g", check="unit trips"}', values: 1.1x55}
    alert_rule_test:
      - {eval_time: 0m, alertname: GridriskModelOff}
      - eval_time: 1m
        alertname: GridriskModelOff
        exp_alerts: &model_off
          - exp_labels: {grid: g, check: line trips, severity: warning, kind: monitor}
            exp_annotations:
              summary: "g: the model is clearly off for line trips: history has 3.1 times what it expects"
              runbook: docs/alerting.md#gridriskmodeloff
      - {eval_time: 8m, alertname: GridriskModelOff, exp_alerts: *model_off}
      - {eval_time: 50m, alertname: GridriskModelOff}

  - name: something trips that is said never to fail
    interval: 1m
    input_series:
      - {series: 'gridrisk_model_off{grid="g", check="transformer trips"}', values: 1}
    promql_expr_test:
      - {eval_time: 0m, expr: *firing, exp_samples: [{labels: '{alertname="GridriskModelOff"}', value: 1}]}
