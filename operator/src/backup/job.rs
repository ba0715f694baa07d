//! The Jobs that take and restore backups. Each is an ordinary pod of the store, whose sidecar holds no copy.

use anyhow::Result;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::ListParams;
use podtable_crds::{Bucket, Location};
use podtable_model::{COPIES_LABEL, excerpt};
use serde_json::{Value, json};

use crate::context::{Context, Namespaced, objects};
use crate::options::Options;
use crate::{container, names};

const CONTAINER: &str = "backup";
const MOUNT: &str = "/backups";
/// Has the uid of the resource that the pod works for.
const OWNER_LABEL: &str = "podtable.io/job-of";

pub enum Task {
    BackUp { keep: i32 },
    Restore,
}

pub struct Ending {
    pub job: String,
    /// The pod's last words: a report as JSON, or why it failed.
    pub said: Result<String, String>,
}

/// A Job's spec. `path` stands in where `location` has none.
pub fn spec(
    owner: &impl Namespaced,
    options: &Options,
    store: &str,
    task: Task,
    location: &Location,
    path: &str,
) -> Value {
    let path = location.path.as_deref().unwrap_or(path).trim_end_matches('/');
    let is_backup = matches!(task, Task::BackUp { .. });
    let root = location.s3.as_ref().map_or(MOUNT.to_owned(), |s3| format!("s3://{}", s3.bucket));
    let place = format!(
        "{root}/{path}{}",
        if path.is_empty() || (!is_backup && path.ends_with(".podtable")) { "" } else { "/" }
    );
    let mut arguments = match task {
        Task::BackUp { keep } => vec!["backup".to_owned(), format!("--keep={keep}")],
        Task::Restore => vec!["restore".to_owned()],
    };
    arguments.extend([place, "--report=/dev/termination-log".into()]);
    let mut container = json!({
        "name": CONTAINER,
        "image": options.image,
        "imagePullPolicy": options.image_pull_policy,
        "args": arguments,
        "resources": {"requests": {"cpu": "10m", "memory": "64Mi"}, "limits": {"memory": "256Mi"}},
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": container::security_context(),
    });
    let mut pod = json!({
        "restartPolicy": "Never",
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "securityContext": container::volume_ownership(),
        "imagePullSecrets": container::pull_secrets(options),
    });
    if let Some(volume) = &location.volume {
        container["volumeMounts"] = json!([{"name": CONTAINER, "mountPath": MOUNT, "readOnly": !is_backup}]);
        pod["volumes"] = json!([{"name": CONTAINER, "persistentVolumeClaim": {"claimName": volume.claim_name}}]);
    }
    if let Some(Bucket { endpoint, region, credentials_secret, service_account_name, .. }) = &location.s3 {
        let variables = [("AWS_ENDPOINT_URL", endpoint), ("AWS_REGION", region)].into_iter();
        container["env"] =
            variables.filter_map(|(name, value)| Some(json!({"name": name, "value": value.as_ref()?}))).collect();
        container["envFrom"] = credentials_secret.iter().map(|name| json!({"secretRef": {"name": name}})).collect();
        pod["serviceAccountName"] = json!(service_account_name);
    }
    pod["containers"] = json!([container]);
    let metadata = json!({
        "labels": {names::STORE_LABEL: store, COPIES_LABEL: "none", OWNER_LABEL: owner.uid()},
        "annotations": {names::ACCESS_ANNOTATION: if is_backup { "read" } else { "write" }},
    });
    // The deadline keeps a pod that hangs from holding up all later backups.
    json!({"backoffLimit": 2, "activeDeadlineSeconds": 6 * 3_600, "template": {"metadata": metadata, "spec": pod}})
}

/// A Job's pod cannot be changed, so one that exists is left as it is.
pub async fn ensure(owner: &impl Namespaced, context: &Context, name: &str, spec: Value) -> Result<()> {
    if objects::get_own::<Job>(owner, context, name).await?.is_none() {
        objects::apply::<Job>(owner, context, name.to_owned(), spec).await?;
    }
    Ok(())
}

/// Oldest first.
pub async fn list(owner: &impl Namespaced, context: &Context) -> Result<Vec<Job>> {
    let selector = ListParams::default().labels(&format!("{}={}", names::MANAGED_BY_LABEL, names::MANAGER));
    let mut jobs = context.api::<Job>(owner).list(&selector).await?.items;
    jobs.retain(|job| json!(job.spec)["template"]["metadata"]["labels"][OWNER_LABEL] == json!(owner.uid()));
    jobs.sort_by_key(ResourceExt::creation_timestamp);
    Ok(jobs)
}

/// A pod that cannot start, for want of its Secret or its claim, counts as failed for as long as that lasts.
fn last_words(pod: &Pod) -> Option<Result<String, String>> {
    let status = pod.status.as_ref()?;
    let own = status.container_statuses.iter().flatten().find(|container| container.name == CONTAINER);
    let state = own.and_then(|own| own.state.clone()).unwrap_or_default();
    let Some(end) = state.terminated else {
        let unplaced = status.conditions.iter().flatten().find(|it| it.reason.as_deref() == Some("Unschedulable"));
        let failure = status.message.clone().filter(|_| status.phase.as_deref() == Some("Failed"));
        return failure
            .or(state.waiting.and_then(|waiting| waiting.message))
            .or(unplaced.and_then(|it| it.message.clone()))
            .map(Err);
    };
    let words =
        end.message.as_deref().and_then(|message| message.lines().last()).or(end.reason.as_deref()).unwrap_or_default();
    Some(if end.exit_code == 0 {
        Ok(words.to_owned())
    } else {
        Err(excerpt(words.trim().trim_start_matches("ERROR "), 500))
    })
}

/// How the Jobs that are still there have fared, the latest last, and whether one has yet to say.
pub async fn endings(owner: &impl Namespaced, context: &Context) -> Result<(Vec<Ending>, bool)> {
    let selector = ListParams::default().labels(&format!("{OWNER_LABEL}={}", owner.uid().unwrap_or_default()));
    let jobs = list(owner, context).await?;
    let mut pods = context.api::<Pod>(owner).list(&selector).await?.items;
    pods.sort_by_key(ResourceExt::creation_timestamp);
    let ending = |job: &Job| {
        let own = pods
            .iter()
            .filter(|pod| pod.owner_references().iter().any(|owner| Some(&owner.uid) == job.metadata.uid.as_ref()));
        let mut conditions = job.status.iter().flat_map(|status| status.conditions.iter().flatten());
        let failed = conditions.find(|it| it.type_ == "Failed" && it.status == "True");
        let said = own.rev().find_map(last_words).or(failed.map(|it| Err(it.message.clone().unwrap_or_default())))?;
        Some(Ending { job: job.name_any(), said })
    };
    let endings: Vec<Ending> = jobs.iter().filter_map(ending).collect();
    let is_running = endings.len() < jobs.len();
    Ok((endings, is_running))
}
