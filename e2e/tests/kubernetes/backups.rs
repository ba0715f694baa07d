use podtable_e2e::{LEDGER, manifest, store_manifest, table_manifest, until};
use serde_json::json;

use crate::namespace::{Namespace, script_pod};
use crate::operations::check_monitoring;

fn await_reason(namespace: &Namespace, resource: &str, reason: &str) -> String {
    until(&format!("{resource} to be {reason}"), || {
        let ready = namespace.get(resource)["status"]["conditions"][0].clone();
        if ready["reason"] == reason {
            Ok(ready["message"].as_str().unwrap().to_owned())
        } else {
            Err(ready.to_string())
        }
    })
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn a_store_is_backed_up_once_and_on_a_schedule_and_a_new_one_starts_from_that() {
    let namespace = Namespace::new("backups");
    let tables = table_manifest("ledger", LEDGER) + &manifest("ReplicatedQueue", "jobs", "");
    let client = |name: &str, store: &str| {
        namespace.apply(&script_pod(name, json!({"labels": {"podtable.io/store": store}}), "sleep inf"));
        namespace.await_ready(&format!("pod/{name}"));
    };
    namespace.apply(&(store_manifest("voters: {replicas: 1}, tracing: {endpoint: 'http://127.0.0.1:4318'}") + &tables));
    namespace.apply_example("backup");
    namespace.await_ready("replicatedtable/ledger replicatedqueue/jobs");
    client("writer", "shop");
    namespace
        .exec(
            "writer",
            r#"wget -qO- --post-data '{"id": 1, "text": "kept"}' "$PODTABLE_URL/v1/tables/ledger/rows""#,
            "",
        )
        .unwrap();
    await_reason(&namespace, "storebackup/nightly", "Scheduled");
    namespace.kubectl(r#"patch storebackup/nightly --type=merge -p {"spec":{"schedule":"@every\u00201m","keep":1}}"#);
    namespace.apply(&manifest("StoreBackup", "once", "to: {volume: {claimName: backups}}"));
    namespace.await_ready("storebackup/once");
    let latest = namespace.get("storebackup/once")["status"]["latest"].take();
    assert_eq!((&latest["tables"], &latest["rows"]), (&json!(2), &json!(1)));
    check_monitoring(&namespace, "writer");
    namespace.apply(&manifest("StoreBackup", "astray", "to: {volume: {claimName: absent}}"));
    assert!(await_reason(&namespace, "storebackup/astray", "Failed").contains("absent"));

    let copy = |path: &str| {
        store_manifest(&format!(
            "voters: {{replicas: 1}}, restoreFrom: {{volume: {{claimName: backups}}, path: {path}}}"
        ))
        .replace("shop", "copy")
    };
    namespace.apply(&copy("nowhere"));
    assert!(await_reason(&namespace, "tablestore/copy", "RestoreFailed").contains("there is no backup in that folder"));
    namespace.apply(&table_manifest("notes", LEDGER).replace("shop", "copy"));
    assert!(await_reason(&namespace, "replicatedtable/notes", "StoreNotReady").contains("being restored"));
    namespace.await_ready("storebackup/nightly");
    namespace.apply(&copy("nightly"));
    namespace.await_ready("tablestore/copy replicatedtable/notes");
    client("reader", "copy");
    assert!(
        namespace.exec("reader", r#"wget -qO- "$PODTABLE_URL/v1/tables/ledger/rows/1""#, "").unwrap().contains("kept")
    );

    let file = std::env::temp_dir().join(format!("{}.podtable", namespace.name));
    assert!(namespace.podtable(&format!("backup {}", file.display())).contains("2 tables, 1 rows"));
    std::fs::remove_file(file).unwrap();
    let both = manifest("StoreBackup", "both", "to: {volume: {claimName: a}, s3: {bucket: b, credentialsSecret: c}}");
    assert!(namespace.try_apply(&both).unwrap_err().contains("give either volume or s3"));
}
