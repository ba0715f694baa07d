//! The Go client in an app's container, which reads its sidecar's mapped file.

use podtable_e2e::{built, gets_in, outcome, table_manifest, until};
use serde_json::{Value, json};

use crate::namespace::{Namespace, script_pod_spec, store_manifest};

const ITEMS: &str =
    "key: [id], fields: [{name: id, type: integer}, {name: name, type: string}, {name: 'n', type: integer}]";

#[test]
#[ignore = "needs a cluster: make e2e"]
fn an_app_of_another_user_with_a_read_only_root_reads_a_mapped_table_and_cannot_change_it() {
    let namespace = Namespace::new("mapped");
    namespace.apply(&(store_manifest("voters: {replicas: 1}") + &table_manifest("rows", ITEMS)));
    namespace.await_ready("tablestore/shop replicatedtable/rows");
    let mut spec = script_pod_spec("sleep inf");
    spec["volumes"] = json!([{"name": "program", "emptyDir": {}}]);
    let app = &mut spec["containers"][0];
    app["volumeMounts"] = json!([{"name": "program", "mountPath": "/program"}]);
    app["securityContext"]["readOnlyRootFilesystem"] = true.into();
    // The sidecar runs as the pod's user.
    app["securityContext"]["runAsUser"] = 2000.into();
    let metadata = json!({"name": "app", "labels": {"podtable.io/store": "shop"}});
    namespace.apply(&json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}).to_string());
    namespace.await_ready("pod/app");
    let shell = |script: &str, input: &str| namespace.exec("app", script, input);
    let driver = outcome(std::process::Command::new("base64").arg(built("../clients/go-driver"))).unwrap();
    shell("base64 -d >/program/driver; chmod +x /program/driver", &driver).unwrap();

    let commands = [
        json!({"op": "putAndGet", "table": "rows", "id": 1, "from": 0, "count": 50}),
        json!({"op": "gets", "table": "rows", "ids": [1, 2], "rounds": 500, "socketEvery": 0}),
    ];
    let commands = commands.map(|command| format!("{command}\n")).concat();
    let gets_answered = || gets_in(&shell("wget -qO- \"$PODTABLE_URL/metrics\"", "").unwrap());
    // A busy sidecar may not have the file ready for the first program that asks.
    until("a program whose gets need no socket", || {
        let before = gets_answered();
        let answers = shell("RETRY_SECONDS=30 /program/driver", &commands).unwrap();
        let answers: Vec<Value> = answers.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(answers, [Value::from_iter(0..50), json!([[Some(49), None]; 500].concat())]);
        let asked = gets_answered() - before;
        if asked < 50 { Ok(()) } else { Err(format!("{asked} of 1,050 gets were over the socket")) }
    });

    let file = shell("id -u; stat -c '%u %a' /var/run/podtable-tables/*; stat -fc %T /var/run/podtable-tables", "");
    assert_eq!(file.unwrap(), "2000\n1000 644\ntmpfs\n");
    let refusal = shell("rm -f /var/run/podtable-tables/*", "").unwrap_err();
    assert!(refusal.contains("Read-only file system"), "{refusal}");
}
