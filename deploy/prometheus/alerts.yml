# Alert rules for a Gridflock site. Scrape the dashboard's /metrics as the job "gridflock". See docs/operations.md.
groups:
  - name: gridflock
    rules:
      - alert: GridflockRecorderDown
        expr: up{job="gridflock"} == 0 or absent(up{job="gridflock"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The recorder cannot be reached, so no other alarm gets through."}
      - alert: GridflockFleetSilent
        expr: gridflock_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Neither plant nor gateway is heard. Chargers are at their safe power."}
      - alert: GridflockAlarm
        # An alarm's words may change while it stands, which must not start the wait anew.
        expr: max by (instance, agent) (gridflock_alarm) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.agent }} has an alarm: see the dashboard."}
      - alert: GridflockLimitCrossed
        expr: increase(gridflock_limit_violations_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "A limit was crossed."}
      - alert: GridflockDriverShort
        expr: increase(gridflock_visits_short_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A driver left with less than the car could have had."}
