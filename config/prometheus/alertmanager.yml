# Risk goes to the control room, and faults of the monitor to those who run it.
# The control room hears of critical faults too, since it is then working blind.
route:
  receiver: support
  group_by: [grid, alertname]
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['kind="risk"']
      receiver: control-room
      repeat_interval: 30m
    - matchers: ['severity="critical"']
      receiver: control-room
      continue: true
    - receiver: support

inhibit_rules:
  - source_matchers: ['alertname="GridriskLolpCritical"']
    target_matchers: ['alertname="GridriskLolpHigh"']
    equal: [instance, grid]
  - source_matchers: ['alertname="GridriskOverload"']
    target_matchers: ['alertname="GridriskAboveRating"']
    equal: [instance, grid, branch]
  - source_matchers: ['alertname=~"GridriskOverload|GridriskAboveRating"']
    target_matchers: ['alertname="GridriskOverloadAfterTrip"']
    equal: [instance, grid, branch]
  - source_matchers: ['alertname="GridriskNoReserve"']
    target_matchers: ['alertname="GridriskResponseRiskHigh"']
    equal: [instance, grid]
  - source_matchers: ['alertname="GridriskBrokerLost"']
    target_matchers: ['alertname=~"GridriskFeedStale|GridriskNoData"']
    equal: [instance]

# Put your own paging and ticket services in place of these addresses.
receivers:
  - name: control-room
    webhook_configs:
      - url: http://127.0.0.1:5001/control-room
  - name: support
    webhook_configs:
      - url: http://127.0.0.1:5001/support
