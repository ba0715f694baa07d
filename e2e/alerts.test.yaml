# For `promtool test rules`.
rule_files: [../charts/podtable/monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'podtable_leader{namespace="apps", store="shop", pod="a"}', values: 1 0 0 0 0 0}
      - {series: 'podtable_leader{namespace="apps", store="shop", pod="b"}', values: 0 1 1 0 0 0}
      - {series: 'podtable_requests_total{namespace="apps", store="shop", outcome="ok"}', values: 0+1000x20}
      - {series: 'podtable_requests_total{namespace="apps", store="shop", outcome="failed"}', values: 0+1x10 100+100x10}
      - {series: 'podtable_store_degraded{namespace="apps", store="gone"}', values: 0x5 1x5}
    alert_rule_test:
      - alertname: PodtableNoLeader
        eval_time: 14m
        exp_alerts:
          - exp_labels: {namespace: apps, store: gone, severity: critical}
            exp_annotations: {summary: "The store gone has no leader, and takes no writes."}
      - {alertname: PodtableNoLeader, eval_time: 2m, exp_alerts: []}
      - alertname: PodtableNoLeader
        eval_time: 5m
        exp_alerts:
          - exp_labels: {namespace: apps, store: shop, severity: critical}
            exp_annotations: {summary: "The store shop has no leader, and takes no writes."}
      - {alertname: PodtableRequestsFailing, eval_time: 10m, exp_alerts: []}
      - alertname: PodtableRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {namespace: apps, store: shop, severity: warning}
            exp_annotations: {summary: "Over 1% of the requests to shop fail."}
