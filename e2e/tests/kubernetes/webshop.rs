//! The demo, with one visitor whose every request goes to another pod.

use std::process::Command;

use podtable_e2e::{built, until};
use serde_json::{Value, json};

use crate::cluster::{REPOSITORY, run, setting};
use crate::namespace::{Namespace, script_pod};

#[test]
#[ignore = "needs a cluster: make e2e"]
fn the_web_shop_shares_sessions_jobs_and_updates_among_three_pods() {
    let namespace = Namespace::new("webshop");
    for file in ["tables.yaml", "app.yaml"] {
        let manifests = std::fs::read_to_string(format!("{REPOSITORY}/examples/webshop/{file}")).unwrap();
        namespace.apply(&manifests.replace("localhost/webshop:0.1.0", &setting("PODTABLE_E2E_SHOP_IMAGE")));
    }
    namespace.apply(&script_pod("visitor", json!({}), "sleep inf"));
    namespace.kubectl("rollout status deployment/webshop --timeout=3m");
    namespace.await_ready("pod/visitor");
    let pods = namespace.pods("app=webshop");
    let wget = |pod: usize, path: &str| {
        format!("wget -qO- --header 'Cookie: session=one' http://{}:8080/{path}", pods[pod].ip)
    };
    let shell = |script: &str| namespace.exec("visitor", script, "");
    let post = |pod: usize, path: &str| shell(&format!("{} --post-data ''", wget(pod, path)));
    let state = |pod: usize| serde_json::from_str::<Value>(&shell(&wget(pod, "state")).unwrap()).unwrap();

    (0..3).for_each(|pod| drop(post(pod, "cart/Mug").unwrap()));
    assert_eq!(state(0)["cart"], json!(["Mug", "Mug", "Mug"]));
    // Each of its two watches begins with a clear and a ready, and one has rows.
    let script = format!(
        "{} >/dev/shm/changes 2>&1 & seen() {{ until [ $(grep -c changed /dev/shm/changes) -ge $1 ]; do sleep 0.2; done; }}; sleep 0.2; seen 5; {} --post-data ''; seen 8; kill $!",
        wget(2, "changes"),
        wget(1, "checkout")
    );
    shell(&script).unwrap();
    let shipped = until("the order to be shipped", || {
        Some(state(0)).filter(|state| state["orders"][0]["shippedBy"].is_string()).ok_or("it waits")
    });
    assert_eq!((&shipped["products"][1], &shipped["cart"]), (&json!({"name": "Mug", "stock": 2}), &Value::Null));
    (0..3).for_each(|pod| drop(post(pod, "cart/Mug").unwrap()));
    assert!(post(0, "checkout").unwrap_err().contains("409"));

    let plugins = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(built("podtable"), plugins.path().join("kubectl-podtable")).unwrap();
    let mut kubectl = Command::new("kubectl");
    kubectl.env("PATH", format!("{}:{}", plugins.path().display(), setting("PATH")));
    let status = run(kubectl.args(["podtable", "status", "--store", "shop", "-n", &namespace.name]), "").unwrap();
    assert_eq!((status.matches("in touch").count(), status.matches("Leader").count()), (6, 1), "{status}");
}
