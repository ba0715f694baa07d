use podtable_e2e::people::{self, FIRST, SECOND};
use podtable_e2e::{store_manifest, table_manifest, until, until_true};
use serde_json::{Value, json};

use crate::cluster::{OPERATOR_NAMESPACE, kubectl};
use crate::forwards::Forwards;
use crate::namespace::{Namespace, script_pod_spec};

const PEOPLE: usize = 10_000;
const TALLIES: &str = "key: [pod], fields: [{name: pod, type: string}, {name: version, type: integer}, {name: rounds, type: integer}, {name: failed, type: integer}]";

/// An app that reads and writes until it is stopped, and then says how often, and how often in vain. Each round adds a row.
/// The old app also overwrites the row `shared`, and the new one counts a login on it.
fn app(version: u32) -> String {
    let (name, shared) = match version {
        1 => (
            r#""name":"Ada King""#,
            r#"{"op":"put","table":"people","row":{"id":"shared","name":"Grace Hopper","email":"'$id'"}}"#,
        ),
        _ => (
            r#""first":"Ada","last":"King""#,
            r#"{"op":"patch","table":"people","key":"shared","increment":{"logins":1}}"#,
        ),
    };
    let script = format!(
        r#"post() {{ wget -qO- --post-data "$2" "$PODTABLE_URL/v1/$1" >/dev/null; }}
        rounds=0 failed=0; trap 'stop=1' TERM
        while [ -z "$stop" ]; do
          rounds=$((rounds + 1)); id=$(hostname)-$rounds
          post tables/people/rows '{{"id":"'$id'",{name},"email":""}}' || failed=$((failed + 1))
          post txn '{{"ops":[{shared}]}}' || failed=$((failed + 1))
          wget -qO- "$PODTABLE_URL/v1/tables/people/rows/$id" | grep -q '{name}' || failed=$((failed + 1))
          sleep 0.1
        done
        post tables/tallies/rows '{{"pod":"'$(hostname)'","version":{version},"rounds":'$rounds',"failed":'$failed'}}'"#
    );
    let mut spec = script_pod_spec(&script);
    spec["restartPolicy"] = json!("Always");
    spec["terminationGracePeriodSeconds"] = json!(30);
    let metadata = json!({"labels": {"app": "people", "podtable.io/store": "shop"}, "annotations": {"podtable.io/schema": format!("people={version}")}});
    let spec = json!({"replicas": 2, "minReadySeconds": 3, "selector": {"matchLabels": {"app": "people"}}, "template": {"metadata": metadata, "spec": spec}});
    json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "people"}, "spec": spec}).to_string()
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn a_table_changes_its_shape_while_old_and_new_pods_both_write() {
    let namespace = Namespace::new("rollout");
    namespace.apply(&format!("{FIRST}{}{}", store_manifest(""), table_manifest("tallies", TALLIES)));
    namespace.await_ready("tablestore/shop replicatedtable/people replicatedtable/tallies");
    namespace.deploy_web();
    namespace.kubectl("scale deployment/web --replicas=1");
    until_true("one pod", || namespace.pods("app=web").len() == 1);
    let forwards = Forwards::to_web(&namespace);
    let sidecar = &forwards.sidecars(&namespace)[0];
    people::load(sidecar, PEOPLE);
    let refuse = |manifest: &str, fault: &str| {
        let refusal = namespace.try_apply(manifest).unwrap_err();
        assert!(refusal.contains(fault), "{refusal}");
    };
    refuse(&SECOND.replace("version: 2", "version: 1"), "needs a new spec.version and a migration");
    refuse(&SECOND.replace("2)[1]", "2)[1"), "spec.migrations[to: 2].up.last: Syntax error");
    refuse(&SECOND.replace("key: [id]", "key: [email]"), "export the rows, and import them");

    let status = || namespace.get("replicatedtable/people")["status"].take();
    namespace.apply(&app(1));
    namespace.kubectl("rollout status deployment/people --timeout=3m");
    until_true("the pins in the status", || status()["pins"][0]["pods"].as_array().is_some_and(|pods| pods.len() == 2));
    // Together, as one `kubectl apply` of a folder would: the new pods wait for their version.
    namespace.apply(&format!("{SECOND}---\n{}", app(2)));
    namespace.kubectl("rollout status deployment/people --timeout=3m");
    assert!(namespace.podtable("rollout status people --watch").contains("Complete"));
    until_true("version 1 to have no pods", || {
        status()["pins"].as_array().unwrap().iter().all(|pin| pin["version"] == 2)
    });
    assert!(namespace.pods("app=people").iter().all(|pod| pod.restarts == 0));
    namespace.kubectl("delete deployment/people --cascade=foreground");

    let tallies = sidecar.all_rows("tallies").unwrap();
    let total = |version: &[u64], field: &str| {
        tallies
            .iter()
            .filter(|pod| version.iter().any(|own| pod["version"] == *own))
            .map(|pod| pod[field].as_u64().unwrap())
            .sum::<u64>()
    };
    println!("rounds of the old pods: {}, of the new: {}", total(&[1], "rounds"), total(&[2], "rounds"));
    assert_eq!((tallies.len(), total(&[1, 2], "failed")), (4, 0), "{tallies:?}");
    assert_eq!(sidecar.get("/v1/tables/people/rows/shared").ok()["row"]["logins"], total(&[2], "rounds"));
    assert_eq!(sidecar.get("/v1/tables/people").ok()["rows"], PEOPLE as u64 + 1 + total(&[1, 2], "rounds"));
    assert!(
        ["Validating", "Distributing", "Backfilling", "Complete"]
            .iter()
            .all(|phase| namespace.event_reasons().contains(*phase))
    );
    refuse(&SECOND.replace("2)[1]", "2)[0]"), "has already run");

    namespace.podtable("rollout undo people");
    let mut killed_in = Vec::new();
    until_true("the rollback", || {
        let rollout = sidecar.get("/v1/tables/people").ok()["rollout"].take();
        if rollout["to"] == 1 && !killed_in.contains(&rollout["phase"]) {
            kubectl(&format!("-n {OPERATOR_NAMESPACE} delete pod --all --grace-period=1 --wait=false")).unwrap();
            killed_in.push(rollout["phase"].clone());
        }
        killed_in.contains(&json!("Complete"))
    });
    println!("the operator was killed in {}", Value::from(killed_in));
    kubectl(&format!("-n {OPERATOR_NAMESPACE} rollout status deployment podtable --timeout=3m")).unwrap();
    until("the status to catch up", || {
        Some(status()).filter(|status| status["version"] == 1 && status["rollout"]["phase"] == "Complete").ok_or("")
    });
    let rows = sidecar.rows("people", json!({"prefix": "p0"})).unwrap();
    assert!(rows == (0..PEOPLE).map(people::old).collect::<Vec<_>>());
    assert_eq!(sidecar.get("/v1/tables/people/rows/shared").ok()["row"]["name"], "Grace Hopper");
}
