//! The command line, when there is no app pod, or pods are pinned, cut off or gone.

use podtable_e2e::{LEDGER, people, table_manifest, until};
use serde_json::{Value, json};

use crate::console::{self, CONSOLE};
use crate::namespace::{Namespace, STOPS_WHEN_TOLD, VOTERS, deployment, opted_in, script_pod, store_manifest};
use crate::node::PoweredOff;
use crate::partition::Partition;

fn back_up(namespace: &Namespace) -> String {
    let folder = tempfile::tempdir().unwrap();
    namespace.podtable(&format!("backup {}", folder.path().display()))
}

/// Waits until the sidecars that `members` lists are those in `expected`, each with whether it is in touch.
#[track_caller]
fn await_sidecars(mut expected: Vec<(String, bool)>, members: impl Fn() -> Result<Value, String>) {
    expected.sort();
    until("the members to be listed", || {
        let members = members()?["members"].take();
        let sidecars = members.as_array().unwrap().iter().filter(|member| member["role"] == "Sidecar");
        let mut listed: Vec<_> =
            sidecars.map(|it| (it["name"].as_str().unwrap().to_owned(), !it["lag"].is_null())).collect();
        // The console may have needed one of its own for a moment.
        listed.retain(|(name, _)| !name.starts_with("command-line-"));
        listed.sort();
        if listed == expected { Ok(()) } else { Err(members.to_string()) }
    });
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn commands_need_no_app_pod_and_speak_the_current_version() {
    let namespace = Namespace::new("no-pods");
    let buffered =
        table_manifest("notes", &format!("{LEDGER}, replication: {{mode: Available}}, flush: {{mode: Buffered}}"));
    namespace.apply(&format!("{}{buffered}---\n{}", store_manifest("voters: {replicas: 1}"), people::FIRST));
    namespace.await_ready("replicatedtable --all");
    namespace.podtable(&format!("put people {}", people::old(1).to_string().replace(' ', "\\u0020")));
    namespace.podtable("put notes id=1 text=kept");
    assert!(namespace.podtable("status").contains("shop-voter-0"));
    assert!(back_up(&namespace).contains("2 tables, 2 rows"), "a buffered write is committed before its command ends");
    let (_console, pages) = console::start(&mut namespace.podtable_command(CONSOLE));
    assert_eq!(pages.get("/v1/tables/notes/rows/1").ok()["row"]["text"], "kept");

    let mut pinned = opted_in();
    pinned["annotations"] = json!({"podtable.io/schema": "people=1"});
    namespace.apply(&script_pod("pinned", pinned, "sleep inf"));
    namespace.await_ready("pod/pinned");
    let folder = tempfile::tempdir().unwrap();
    namespace.podtable(&format!("backup {}", folder.path().display()));
    namespace.apply(people::SECOND);
    namespace.podtable("rollout status people --watch");
    let row: Value = serde_json::from_str(&namespace.podtable("get people p0000001 -o json")).unwrap();
    assert!(row.to_string().contains("\"first\":\"First1\""), "{row}");
    namespace.podtable(&format!("put people {}", people::new(2)));
    assert_eq!(namespace.podtable("export people").matches("\"last\"").count(), 2);

    // The backup is of the first version, so the table is rolled out again.
    namespace.podtable(&format!("restore {} --table people --replace --yes", folder.path().display()));
    until("the restored row to be in the current version", || {
        let rows = namespace.try_podtable("export people")?;
        if rows.lines().count() == 1 && rows.contains("\"last\"") { Ok(()) } else { Err(rows) }
    });

    namespace.kubectl("delete pod/pinned");
    namespace.apply(&store_manifest("voters: {replicas: 1, nodeSelector: {nowhere: x}}"));
    namespace.await_reason("tablestore/shop", "NoMajority", &["didn't match"]);
    let failure = namespace.try_podtable("status").unwrap_err();
    assert!(failure.contains("no leader answers") && failure.contains("didn't match"), "{failure}");
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn on_own_cluster_commands_go_round_a_node_that_is_cut_off_or_dead_and_the_status_lists_its_pods() {
    let namespace = Namespace::new("bad-node");
    namespace.apply(&(store_manifest("") + &table_manifest("ledger", LEDGER)));
    let leader = namespace.await_voters(3)["leader"].clone();
    let voters = namespace.pods(VOTERS);
    let (leaders, others): (Vec<_>, Vec<_>) = voters.iter().partition(|voter| leader == voter.name);
    let start_on = |name: &str, node: &str| {
        let mut app = deployment(name, 1);
        app["spec"]["template"]["spec"]["nodeName"] = node.into();
        namespace.apply(&app.to_string());
        namespace.kubectl(&format!("rollout status deployment/{name} --timeout=3m"));
        namespace.pods(&format!("app={name}")).remove(0).name
    };
    let first = start_on("first", &leaders[0].node);
    let (_console, pages) = console::start(&mut namespace.podtable_command(CONSOLE));
    let second = start_on("second", &others[0].node);
    let status = || namespace.try_podtable("status -o json").map(|json| serde_json::from_str(&json).unwrap());
    let in_a_pod = || {
        let members = namespace.exec(&second, "wget -qO- \"$PODTABLE_URL/v1/members\"", "");
        members.map(|json| serde_json::from_str(&json).unwrap())
    };
    let mut passing: Value = serde_json::from_str(&script_pod("passing", opted_in(), STOPS_WHEN_TOLD)).unwrap();
    passing["spec"]["terminationGracePeriodSeconds"] = 30.into();
    namespace.apply(&passing.to_string());
    namespace.await_ready("pod/passing");
    namespace.kubectl("delete pod/passing");
    let both = vec![(first.clone(), true), (second.clone(), true)];
    await_sidecars(both.clone(), status);
    await_sidecars(both, in_a_pod);

    let partition = Partition::isolate(&leaders[0].node, &namespace.pods("!absent"));
    let one_silent = vec![(first, false), (second.clone(), true)];
    await_sidecars(one_silent.clone(), in_a_pod);
    await_sidecars(one_silent.clone(), status);
    assert!(back_up(&namespace).contains("1 tables"));
    until("the console to find another pod", || pages.get("/v1/members").success());
    drop(partition);
    namespace.await_voters(3);

    let _dead = PoweredOff::begin(&leaders[0].node);
    await_sidecars(one_silent, status);
    namespace.kubectl("delete deployment/second --cascade=foreground");
    namespace.podtable("put ledger id=1 text=a");
    assert!(back_up(&namespace).contains("1 tables, 1 rows"));
    until("the console to go on without any pod", || pages.get("/v1/tables/ledger/rows/1").success());
}
