//! Adds the sidecar to a pod. It works on JSON, so that fields from newer versions of Kubernetes pass through unharmed.

use anyhow::{Context, Result, bail, ensure};
use podtable_crds::{Redis, TableStoreSpec, Tracing};
use podtable_model::parse_pins;
use podtable_rpc::Role;
use serde_json::{Value, json};

use crate::container::{self, Member, probe};
use crate::names;
use crate::options::Options;

const SOCKET_VOLUME: &str = "podtable-socket";
const LABELS_VOLUME: &str = "podtable-labels";
const LABELS_FOLDER: &str = "/etc/podtable/pod";
const SOCKET_FOLDER: &str = "/var/run/podtable";
const TABLES_VOLUME: &str = "podtable-tables";
const TABLES_FOLDER: &str = "/var/run/podtable-tables";
/// A week of one-second probes: a slow first copy must never be killed and begun again.
const STARTUP_PROBES: u32 = 604_800;

pub struct Target<'a> {
    pub namespace: &'a str,
    pub store: &'a str,
    pub spec: &'a TableStoreSpec,
    pub options: &'a Options,
}

/// Injecting a pod again only connects the containers that other webhooks have added since.
pub fn injected(pod: &Value, target: Target) -> Result<Value> {
    let role = match pod["metadata"]["annotations"][names::ACCESS_ANNOTATION].as_str() {
        None | Some("write") => Role::Sidecar,
        Some("read") => Role::Reader,
        Some(other) => {
            bail!("the annotation {} must be \"read\" or \"write\", got {other:?}", names::ACCESS_ANNOTATION)
        }
    };
    let pins = pod["metadata"]["annotations"][names::SCHEMA_ANNOTATION].as_str().unwrap_or_default().to_owned();
    parse_pins(&pins).with_context(|| format!("the annotation {} is wrong", names::SCHEMA_ANNOTATION))?;
    let mut pod = pod.clone();
    let spec = &mut pod["spec"];
    ensure!(
        spec["hostNetwork"] != true,
        "a pod with hostNetwork cannot have a sidecar: the whole node could reach its API"
    );
    let has = |list: &str, name: &str| {
        spec[list].as_array().is_some_and(|items| items.iter().any(|item| item["name"] == name))
    };
    let is_injected = has("initContainers", container::NAME) && has("volumes", SOCKET_VOLUME);
    let name_is_taken = has("containers", container::NAME) || (has("initContainers", container::NAME) && !is_injected);
    ensure!(!name_is_taken, "the container name {:?} is the sidecar's; choose another", container::NAME);

    // A copy of a pod that an earlier release has injected has no such volume.
    let shares_tables = !is_injected || has("volumes", TABLES_VOLUME);
    for kind in ["initContainers", "containers"] {
        for container in spec.get_mut(kind).and_then(Value::as_array_mut).into_iter().flatten() {
            connect(container, target.spec.redis.as_ref());
            if shares_tables {
                let mount = json!({"name": TABLES_VOLUME, "mountPath": TABLES_FOLDER, "readOnly": true});
                add_missing(list(container, "volumeMounts"), mount);
            }
        }
    }
    if !is_injected {
        let sidecar = sidecar(&target, &pins, spec["securityContext"]["runAsUser"] == 0);
        // First, so that it is ready before the app's init containers start, and stops after all of them.
        list(spec, "initContainers").insert(0, sidecar);
        list(spec, "volumes").extend([
            container::credentials_volume(target.store, role),
            json!({"name": container::DATA_VOLUME, "emptyDir": {}}),
            json!({"name": SOCKET_VOLUME, "emptyDir": {}}),
            json!({"name": TABLES_VOLUME, "emptyDir": {"medium": "Memory"}}),
            json!({"name": LABELS_VOLUME, "downwardAPI": {"items": [{"path": "labels", "fieldRef": {"fieldPath": "metadata.labels"}}]}}),
        ]);
        for secret in container::pull_secrets(target.options) {
            add_missing(list(spec, "imagePullSecrets"), secret);
        }
    }
    Ok(pod)
}

fn sidecar(target: &Target, pins: &str, pod_runs_as_root: bool) -> Value {
    let mut arguments = vec![
        "sidecar".to_owned(),
        format!("--voters={}", names::service_address(target.namespace, target.store)),
        format!("--listen=127.0.0.1:{}", names::API_PORT),
        format!("--socket={SOCKET_FOLDER}/podtable.sock"),
        format!("--labels={LABELS_FOLDER}/labels"),
        format!("--schema={pins}"),
        format!("--namespace={}", target.namespace),
    ];
    if let Some(Redis { table, port }) = &target.spec.redis {
        arguments.extend([
            format!("--redis-table={table}"),
            format!("--redis-listen=127.0.0.1:{port}"),
            format!("--redis-socket={SOCKET_FOLDER}/redis.sock"),
        ]);
    }
    if let Some(Tracing { endpoint, categories, sample_percent }) = &target.spec.tracing {
        let categories: Vec<String> = categories.iter().map(|category| format!("{category:?}")).collect();
        arguments.extend([
            format!("--otlp-endpoint={endpoint}"),
            format!("--spans={}", categories.join(",")),
            format!("--sample-percent={sample_percent}"),
        ]);
    }
    let resources = target.spec.sidecars.resources.as_ref();
    let mut sidecar =
        Member { options: target.options, arguments: &arguments, resources, default_memory_limit: "256Mi" }.container();
    sidecar["restartPolicy"] = "Always".into();
    sidecar["startupProbe"] = probe("/readyz", 1, STARTUP_PROBES);
    sidecar["livenessProbe"] = probe("/healthz", 10, 6);
    if pod_runs_as_root {
        sidecar["securityContext"]["runAsUser"] = container::USER.into();
    }
    list(&mut sidecar, "volumeMounts").extend([
        json!({"name": LABELS_VOLUME, "mountPath": LABELS_FOLDER, "readOnly": true}),
        json!({"name": TABLES_VOLUME, "mountPath": TABLES_FOLDER}),
    ]);
    list(&mut sidecar, "env").push(json!({"name": names::MAPPED_FOLDER_VARIABLE, "value": TABLES_FOLDER}));
    connect(&mut sidecar, target.spec.redis.as_ref());
    sidecar
}

fn connect(container: &mut Value, redis: Option<&Redis>) {
    let for_redis = redis.into_iter().flat_map(|redis| {
        [
            ("PODTABLE_REDIS_SOCKET", format!("{SOCKET_FOLDER}/redis.sock")),
            ("PODTABLE_REDIS_URL", format!("redis://127.0.0.1:{}", redis.port)),
        ]
    });
    let variables = [
        ("PODTABLE_SOCKET", format!("{SOCKET_FOLDER}/podtable.sock")),
        ("PODTABLE_URL", format!("http://127.0.0.1:{}", names::API_PORT)),
    ];
    for (name, value) in for_redis.chain(variables) {
        add_missing(list(container, "env"), json!({"name": name, "value": value}));
    }
    add_missing(list(container, "volumeMounts"), json!({"name": SOCKET_VOLUME, "mountPath": SOCKET_FOLDER}));
}

/// In front, so that the app's own variables can refer to ours.
fn add_missing(items: &mut Vec<Value>, item: Value) {
    if items.iter().all(|existing| existing["name"] != item["name"]) {
        items.insert(0, item);
    }
}

fn list<'a>(object: &'a mut Value, name: &str) -> &'a mut Vec<Value> {
    let list = &mut object[name];
    if !list.is_array() {
        *list = json!([]);
    }
    list.as_array_mut().expect("it was just made an array")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inject(pod: &Value) -> Result<Value> {
        let options = Options {
            name: "podtable".into(),
            namespace: "system".into(),
            pod_name: "operator".into(),
            image: "podtable:test".into(),
            image_pull_policy: "Never".into(),
            image_pull_secret: Vec::new(),
            host: [127, 0, 0, 1].into(),
            port: 0,
            metrics_port: 0,
            network_policies: false,
            lifetimes: crate::certificates::Lifetimes::DEFAULT,
        };
        injected(pod, Target { namespace: "apps", store: "shop", spec: &TableStoreSpec::default(), options: &options })
    }

    fn pod() -> Value {
        json!({"metadata": {}, "spec": {
            "futureField": 1,
            "initContainers": [{"name": "migrate"}],
            "containers": [{"name": "app", "env": [{"name": "PODTABLE_URL", "value": "own"}]}],
        }})
    }

    #[test]
    fn the_sidecar_comes_first_and_the_rest_is_kept() {
        let spec = &inject(&pod()).unwrap()["spec"];
        assert_eq!(
            (&spec["initContainers"][0]["name"], &spec["initContainers"][0]["restartPolicy"]),
            (&json!("podtable"), &json!("Always"))
        );
        assert_eq!(
            spec["initContainers"][1]["env"][0],
            json!({"name": "PODTABLE_URL", "value": "http://127.0.0.1:7420"})
        );
        assert_eq!(spec["containers"][0]["env"][1], json!({"name": "PODTABLE_URL", "value": "own"}));
        let mounts = json!([
            {"name": "podtable-tables", "mountPath": "/var/run/podtable-tables", "readOnly": true},
            {"name": "podtable-socket", "mountPath": "/var/run/podtable"},
        ]);
        assert_eq!(spec["containers"][0]["volumeMounts"], mounts, "the app must not see the key, or change a table");
        assert_eq!(spec["futureField"], 1);
    }

    #[test]
    fn injecting_twice_changes_nothing() {
        let once = inject(&pod()).unwrap();
        assert_eq!(inject(&once).unwrap(), once);
    }

    #[test]
    fn the_access_annotation_picks_the_certificate() {
        let with = |access: &str| {
            let mut pod = pod();
            pod["metadata"]["annotations"] = json!({"podtable.io/access": access});
            inject(&pod)
        };
        assert_eq!(with("read").unwrap()["spec"]["volumes"][0]["secret"]["secretName"], "shop-podtable-reader");
        assert!(with("readonly").unwrap_err().to_string().contains("podtable.io/access"));
    }

    #[test]
    fn a_pod_on_the_host_network_is_refused() {
        let mut pod = pod();
        pod["spec"]["hostNetwork"] = true.into();
        assert!(inject(&pod).unwrap_err().to_string().contains("hostNetwork"));
    }
}
