//! The console through `--store`, in a browser: across a partition, and for someone who may only look. `console/on_kubernetes.cjs` has
//! the browser's part.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use podtable_e2e::{Running, Sidecar, browser_tests, manifest, outcome, split, until, until_true};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::cluster::{OperatorDown, kubectl_json};
use crate::forwards::Forwards;
use crate::namespace::{Namespace, VOTERS, opted_in, script_pod, store_manifest};
use crate::partition::Partition;

pub const CONSOLE: &str = "console --port 0";

/// Gives the process, and a client for its port.
pub fn start(command: &mut Command) -> (Running, Sidecar) {
    let mut console = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    let line = BufReader::new(console.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let url = line.split(' ').find(|word| word.starts_with("http")).unwrap().trim_end_matches('.');
    (console, Sidecar::new(url.to_owned()))
}

#[track_caller]
fn browse(console: &Sidecar, step: &str, mut scene: Value) {
    scene["step"] = step.into();
    scene["url"] = console.url.as_str().into();
    let mut browser = browser_tests("on_kubernetes.cjs");
    outcome(browser.env("PODTABLE_SCENE", scene.to_string())).unwrap_or_else(|said| panic!("{said}"));
}

/// The kubeconfig of someone who may reach pods, but read no Secret.
fn onlooker(namespace: &Namespace) -> NamedTempFile {
    namespace.kubectl("create serviceaccount onlooker");
    namespace.kubectl("create role reach --verb=get,list,create --resource=pods,pods/portforward");
    namespace.kubectl("create role look --verb=get,list --resource=tablestores,splitrecoveries");
    for role in ["reach", "look"] {
        namespace
            .kubectl(&format!("create rolebinding {role} --role={role} --serviceaccount={}:onlooker", namespace.name));
    }
    let mut config = kubectl_json("config view --raw --minify --flatten").unwrap();
    config["users"][0]["user"] = json!({"token": namespace.kubectl("create token onlooker").trim()});
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, config.to_string()).unwrap();
    file
}

#[test]
#[ignore = "needs a cluster: make e2e"]
fn the_console_shows_a_partition_and_lets_only_those_decide_who_may() {
    let namespace = Namespace::new("console");
    let emails = manifest("ReplicatedQueue", "emails", "maxDeliveries: 1");
    namespace.apply(&(store_manifest("") + &split::available("carts", "onSplit: Manual") + &emails));
    namespace.await_ready("tablestore/shop replicatedtable/carts replicatedqueue/emails");
    namespace.deploy_web();
    namespace.kubectl("scale deployment/web --replicas=2");
    until_true("two pods", || namespace.get("pods -l app=web")["items"].as_array().unwrap().len() == 2);
    let pods = namespace.pods("app=web");
    let voters = namespace.pods(VOTERS);
    assert_ne!(pods[0].node, pods[1].node);
    let (_process, console) = start(&mut namespace.podtable_command(CONSOLE));
    let members: Vec<&String> = pods.iter().chain(&voters).map(|pod| &pod.name).collect();
    browse(&console, "whole", json!({"members": members}));
    console.post("/v1/queues/emails/messages", json!({"body": "bounced"})).ok();
    console.post("/v1/queues/emails/take", json!({"visibilityTimeout": "1ms"})).ok();

    let through = console.get("/v1/status").ok()["member"].take();
    let [island, majority] = if through == pods[0].name { [&pods[0], &pods[1]] } else { [&pods[1], &pods[0]] };
    let forwards = Forwards::to_web(&namespace);
    let on_the_island = forwards.sidecar(&island.name);
    let partition = Partition::isolate(&island.node, &namespace.pods("!absent"));
    until_true("a split", || on_the_island.get("/v1/status").ok()["staleSeconds"].as_u64() > Some(6));
    on_the_island.put("/v1/tables/carts/rows/2", json!({"text": "from the island"})).tentative();
    let voter = voters.iter().find(|voter| voter.node == island.node).unwrap();
    browse(&console, "partitioned", json!({"island": island.name, "majority": majority.name, "voter": voter.name}));
    let down = OperatorDown::begin();
    drop(partition);
    let name = until("the console to show the split before it is recorded", || {
        let recovery = console.get("/console/recoveries").success()?["recoveries"][0].clone();
        let name = recovery["name"].as_str().map(str::to_owned);
        name.filter(|_| recovery["phase"] == "AwaitingDecision").ok_or(recovery.to_string())
    });
    drop(down);
    namespace.kubectl(&format!("wait --for=create splitrecovery/{name} --timeout=2m"));
    namespace.await_reason(&format!("splitrecovery/{name}"), "AwaitingDecision", &[]);

    drop(forwards);
    let mut reader = opted_in();
    reader["annotations"] = json!({"podtable.io/access": "read"});
    namespace.apply(&script_pod("reader", reader, "sleep inf"));
    namespace.kubectl("delete deployment/web --cascade=foreground");
    namespace.await_ready("pod/reader");
    let kubeconfig = onlooker(&namespace);
    let (_process, looking) = start(namespace.podtable_command(CONSOLE).env("KUBECONFIG", kubeconfig.path()));
    browse(&looking, "looking", json!({"split": name, "refusal": "you may not patch splitrecoveries"}));
    let decision = json!({"table": "carts", "policy": "Merge"});
    looking.post(&format!("/console/recoveries/{name}/decisions"), decision).problem(403, "forbidden");
    looking.put("/v1/tables/carts/rows/1", "{}").problem(403, "forbidden");
    namespace.kubectl("delete rolebinding look");
    browse(&looking, "looking", json!({"split": name, "refusal": "the SplitRecovery resources cannot be read"}));

    // By now the first console has no pod that will do, and goes through a sidecar of its own.
    browse(&console, "deciding", json!({"split": name}));
    assert_eq!(namespace.get(&format!("splitrecovery/{name}"))["spec"]["decisions"], json!({"carts": "Merge"}));
}
