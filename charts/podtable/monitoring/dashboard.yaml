# A Grafana dashboard. The chart turns it into JSON.
title: podtable
uid: podtable
schemaVersion: 39
time: {from: now-3h, to: now}
templating:
  list:
    - {name: source, type: datasource, query: prometheus}
    - {name: namespace, type: query, refresh: 2, datasource: &source {type: prometheus, uid: "${source}"}, query: 'label_values(podtable_revision, namespace)'}
    - {name: store, type: query, refresh: 2, datasource: *source, query: 'label_values(podtable_revision{namespace="$namespace"}, store)'}
panels:
  - {id: 1, title: "Requests", type: timeseries, datasource: *source, gridPos: {x: 0, "y": 0, w: 8, h: 8}, fieldConfig: {defaults: {unit: reqps}},
     targets: [{refId: A, legendFormat: "{{operation}}", expr: 'sum by (operation) (rate(podtable_requests_total{namespace="$namespace", store="$store"}[5m]))'}]}
  - {id: 2, title: "Failed and overloaded requests", type: timeseries, datasource: *source, gridPos: {x: 8, "y": 0, w: 8, h: 8}, fieldConfig: {defaults: {unit: reqps}},
     targets: [{refId: A, legendFormat: "{{outcome}}", expr: 'sum by (outcome) (rate(podtable_requests_total{namespace="$namespace", store="$store", outcome=~"failed|overloaded"}[5m]))'}]}
  - {id: 3, title: "Latency, p99", type: timeseries, datasource: *source, gridPos: {x: 16, "y": 0, w: 8, h: 8}, fieldConfig: {defaults: {unit: s}},
     targets: [{refId: A, legendFormat: "{{operation}}", expr: 'histogram_quantile(0.99, sum by (operation, le) (rate(podtable_request_duration_seconds_bucket{namespace="$namespace", store="$store", operation!~"take|other"}[5m])))'}]}
  - {id: 4, title: "Leader", type: timeseries, datasource: *source, gridPos: {x: 0, "y": 8, w: 8, h: 8}, fieldConfig: {defaults: {unit: none}},
     targets: [{refId: A, legendFormat: "{{pod}}", expr: 'podtable_leader{namespace="$namespace", store="$store"}'}]}
  - {id: 5, title: "Voters' lag", type: timeseries, datasource: *source, gridPos: {x: 8, "y": 8, w: 8, h: 8}, fieldConfig: {defaults: {unit: s}},
     targets: [{refId: A, legendFormat: "{{pod}}", expr: 'podtable_voter_lag_seconds{namespace="$namespace", store="$store"}'}]}
  - {id: 6, title: "Stale sidecars", type: timeseries, datasource: *source, gridPos: {x: 16, "y": 8, w: 8, h: 8}, fieldConfig: {defaults: {unit: s}},
     targets: [{refId: A, legendFormat: "{{pod}}", expr: 'topk(10, podtable_stale_seconds{namespace="$namespace", store="$store"})'}]}
  - {id: 7, title: "Outboxes", type: timeseries, datasource: *source, gridPos: {x: 0, "y": 16, w: 8, h: 8}, fieldConfig: {defaults: {unit: short}},
     targets: [{refId: A, legendFormat: "{{pod}}", expr: 'topk(10, podtable_outbox_writes{namespace="$namespace", store="$store"})'}]}
  - {id: 8, title: "Open splits", type: timeseries, datasource: *source, gridPos: {x: 8, "y": 16, w: 8, h: 8}, fieldConfig: {defaults: {unit: short}},
     targets: [{refId: A, legendFormat: "splits", expr: 'max(podtable_open_splits{namespace="$namespace", store="$store"})'}]}
  - {id: 9, title: "Rows that rollouts have yet to move", type: timeseries, datasource: *source, gridPos: {x: 16, "y": 16, w: 8, h: 8}, fieldConfig: {defaults: {unit: short}},
     targets: [{refId: A, legendFormat: "{{table}}", expr: 'max by (table) (podtable_rollout_rows_left{namespace="$namespace", store="$store"})'}]}
  - {id: 10, title: "Queues", type: timeseries, datasource: *source, gridPos: {x: 0, "y": 24, w: 8, h: 8}, fieldConfig: {defaults: {unit: short}},
     targets: [{refId: A, legendFormat: "{{table}} {{state}}", expr: 'max by (table, state) (podtable_queue_messages{namespace="$namespace", store="$store"})'}]}
  - {id: 11, title: "Redis commands", type: timeseries, datasource: *source, gridPos: {x: 8, "y": 24, w: 8, h: 8}, fieldConfig: {defaults: {unit: ops}},
     targets: [{refId: A, legendFormat: "commands", expr: 'sum(rate(podtable_redis_commands_total{namespace="$namespace", store="$store"}[5m]))'}]}
  - {id: 12, title: "Sketch updates", type: timeseries, datasource: *source, gridPos: {x: 16, "y": 24, w: 8, h: 8}, fieldConfig: {defaults: {unit: ops}},
     targets: [{refId: A, legendFormat: "updates", expr: 'sum(rate(podtable_sketch_updates_total{namespace="$namespace", store="$store"}[5m]))'}]}
  - {id: 13, title: "Tables", type: timeseries, datasource: *source, gridPos: {x: 0, "y": 32, w: 8, h: 8}, fieldConfig: {defaults: {unit: bytes}},
     targets: [{refId: A, legendFormat: "{{table}}", expr: 'max by (table) (podtable_table_bytes{namespace="$namespace", store="$store"})'}]}
  - {id: 14, title: "Room on the volumes", type: timeseries, datasource: *source, gridPos: {x: 8, "y": 32, w: 8, h: 8}, fieldConfig: {defaults: {unit: bytes}},
     targets: [{refId: A, legendFormat: "{{pod}}", expr: 'podtable_volume_free_bytes{namespace="$namespace", store="$store"}'}]}
  - {id: 15, title: "Age of the latest backups", type: timeseries, datasource: *source, gridPos: {x: 16, "y": 32, w: 8, h: 8}, fieldConfig: {defaults: {unit: s}},
     targets: [{refId: A, legendFormat: "{{name}}", expr: 'time() - podtable_backup_timestamp_seconds{namespace="$namespace", store="$store"}'}]}
