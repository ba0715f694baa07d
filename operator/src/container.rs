//! What a voter's container and a sidecar's have in common. Both pass the `restricted` Pod Security level.

use k8s_openapi::api::core::v1::ResourceRequirements;
use podtable_rpc::Role;
use serde_json::{Value, json};

use crate::names;
use crate::options::Options;

pub const NAME: &str = "podtable";
pub const DATA_VOLUME: &str = "podtable-data";
const CREDENTIALS_VOLUME: &str = "podtable-credentials";
/// The image's user.
pub const USER: i64 = 65532;

pub struct Member<'a> {
    pub options: &'a Options,
    /// The subcommand of `podtable member`, and its own flags.
    pub arguments: &'a [String],
    pub resources: Option<&'a ResourceRequirements>,
    pub default_memory_limit: &'a str,
}

fn environment() -> Vec<Value> {
    let from_the_pod = [
        json!({"name": "POD_NAME", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}),
        json!({"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}),
        json!({"name": "PODTABLE_MEMORY_LIMIT", "valueFrom": {"resourceFieldRef": {"resource": "limits.memory"}}}),
    ];
    let for_allocators = names::ALLOCATOR_SETTINGS.map(|(name, value)| json!({"name": name, "value": value}));
    from_the_pod.into_iter().chain(for_allocators).collect()
}

impl Member<'_> {
    pub fn container(&self) -> Value {
        let shared = [
            "--data=/var/lib/podtable".to_owned(),
            "--credentials=/etc/podtable/credentials".to_owned(),
            "--name=$(POD_NAME)".to_owned(),
            "--host=$(POD_IP)".to_owned(),
            format!("--peer-port={}", names::PEER_PORT),
            format!("--probe-port={}", names::PROBE_PORT),
        ];
        json!({
            "name": NAME,
            "image": self.options.image,
            "imagePullPolicy": self.options.image_pull_policy,
            "args": ([&["member".to_owned()], self.arguments, &shared].concat()),
            "env": environment(),
            "ports": [{"name": "podtable-probes", "containerPort": names::PROBE_PORT}],
            "resources": self.resources(),
            "volumeMounts": [
                {"name": DATA_VOLUME, "mountPath": "/var/lib/podtable"},
                {"name": CREDENTIALS_VOLUME, "mountPath": "/etc/podtable/credentials", "readOnly": true},
            ],
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": security_context(),
        })
    }

    fn resources(&self) -> Value {
        let mut resources = match self.resources {
            Some(given) => json!(given),
            None => json!({"requests": {"cpu": "10m", "memory": "64Mi"}}),
        };
        // Without a limit the downward API reports the whole node's memory, and the caches would be sized for that.
        if resources["limits"]["memory"].is_null() {
            let requested = self.resources.map(|_| &resources["requests"]["memory"]).filter(|memory| !memory.is_null());
            resources["limits"]["memory"] = requested.cloned().unwrap_or_else(|| self.default_memory_limit.into());
        }
        resources
    }
}

pub fn security_context() -> Value {
    json!({
        "runAsNonRoot": true,
        "allowPrivilegeEscalation": false,
        "readOnlyRootFilesystem": true,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    })
}

/// Makes a pod's volumes writable for the image's user.
pub fn volume_ownership() -> Value {
    json!({"fsGroup": USER, "fsGroupChangePolicy": "OnRootMismatch"})
}

pub fn probe(path: &str, period_seconds: u32, failure_threshold: u32) -> Value {
    json!({
        "httpGet": {"path": path, "port": names::PROBE_PORT},
        "periodSeconds": period_seconds,
        "timeoutSeconds": 5,
        "failureThreshold": failure_threshold,
    })
}

pub fn credentials_volume(store: &str, role: Role) -> Value {
    json!({"name": CREDENTIALS_VOLUME, "secret": {"secretName": names::credentials_secret(store, role)}})
}

pub fn pull_secrets(options: &Options) -> Vec<Value> {
    options.image_pull_secret.iter().map(|name| json!({"name": name})).collect()
}
