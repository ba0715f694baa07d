use std::collections::BTreeSet;

use podtable_e2e::{table_manifest, until};
use serde_json::{Value, json};

use crate::forwards::Forwards;
use crate::namespace::{Namespace, VOTERS, example};

const LANGUAGE_SPEC: &str = "type: OrderedSet, key: [alpha_3], fields: [
  {name: alpha_3, type: string}, {name: name, type: string},
  {name: scope, type: string, oneOf: [I, M, S]}, {name: type, type: string, oneOf: [A, C, E, H, L, S]},
  {name: alpha_2, type: string, optional: true}, {name: bibliographic, type: string, optional: true},
  {name: common_name, type: string, optional: true}, {name: inverted_name, type: string, optional: true}]";

/// Pages through a table with `wget`, inside the app's container.
fn read_inside(namespace: &Namespace, pod: &str, table: &str, after: u64) -> Vec<Value> {
    let mut rows = Vec::new();
    let mut query = json!({});
    loop {
        let script = format!("wget -qO- --post-data '{query}' \"$PODTABLE_URL/v1/tables/{table}/query?after={after}\"");
        let mut page: Value = serde_json::from_str(&namespace.exec(pod, &script, "").unwrap()).unwrap();
        rows.append(page["rows"].as_array_mut().unwrap());
        let Some(cursor) = page.get("cursor") else { return rows };
        query = json!({"cursor": cursor});
    }
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn one_pod_writes_a_data_set_and_the_others_read_it_back() {
    let namespace = Namespace::new("quick-start");
    namespace.apply(&format!(
        "{}---\n{}{}",
        example("store.yaml"),
        example("users.yaml"),
        table_manifest("languages", LANGUAGE_SPEC)
    ));
    namespace.await_ready("tablestore/shop replicatedtable/users replicatedtable/languages");
    namespace.deploy_web();
    let pods = namespace.pods("app=web");
    assert_eq!(pods.len(), 3);
    let nodes: BTreeSet<String> = namespace.pods(VOTERS).into_iter().map(|voter| voter.node).collect();
    assert_eq!(nodes.len(), 3, "the voters are spread over the nodes");
    assert!(namespace.event_reasons().contains("Founded"));

    let mut languages = podtable_e2e::languages();
    assert!(languages.len() > 7_000);
    let forwards = Forwards::to_web(&namespace);
    let writer = forwards.sidecar(&pods[0].name);
    let began = std::time::Instant::now();
    std::thread::scope(|scope| {
        for share in languages.chunks(languages.len() / 32) {
            scope.spawn(|| share.iter().for_each(|row| drop(writer.post("/v1/tables/languages/rows", row).ok())));
        }
    });
    println!("{} languages written in {:.1?}", languages.len(), began.elapsed());

    let revision = writer.get("/v1/tables/languages").ok()["revision"].as_u64().unwrap();
    languages.sort_by_key(|row| row["alpha_3"].to_string());
    for pod in &pods[1..] {
        assert!(read_inside(&namespace, &pod.name, "languages", revision) == languages, "{} has other rows", pod.name);
        let status = forwards.sidecar(&pod.name).get("/v1/status").ok();
        assert_eq!(status["tables"][0]["rows"], languages.len(), "the rows are in the pod's own copy");
    }
    namespace.exec(&pods[0].name, "test -S \"$PODTABLE_SOCKET\" && test -w \"$PODTABLE_SOCKET\"", "").unwrap();

    let detail = writer
        .post("/v1/tables/users/rows", json!({"id": 1, "email": "a", "logins": "20"}))
        .problem(422, "schema_mismatch");
    assert_eq!(detail, r#"expected "logins" to be an integer, got "20""#);
    assert_eq!(writer.all_rows("users").unwrap(), Vec::<Value>::new());

    let listing = until("the columns to fill", || {
        let listing = namespace.kubectl("get podtable");
        if listing.contains(&languages.len().to_string()) && listing.contains("3/3") {
            Ok(listing)
        } else {
            Err(listing)
        }
    });
    println!("{listing}");
}
