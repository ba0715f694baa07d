//! The `StoreBackup` controller. Kubernetes does the scheduling, and the files outlive the resource.

pub mod job;

use std::sync::Arc;

use anyhow::Result;
use k8s_openapi::api::batch::v1::CronJob;
use kube::ResourceExt;
use kube::runtime::controller::Action;
use podtable_crds::{BackupReport, Reason, StoreBackup, StoreBackupStatus, Verdict};
use serde_json::json;

use self::job::Task;
use crate::context::{Context, Failure, POLL_SETTLED, POLL_UNSETTLED, objects};
use crate::names;

pub async fn reconcile(backup: Arc<StoreBackup>, context: Arc<Context>) -> Result<Action, Failure> {
    let old = backup.status.clone().unwrap_or_default();
    let mut latest = old.latest.clone();
    let generation = backup.metadata.generation;
    let is_done = old.conditions.iter().any(|ready| ready.status == "True" && ready.observed_generation == generation);
    if is_done && backup.spec.schedule.is_none() {
        return Ok(Action::await_change());
    }
    let ready = converge(&backup, &context, &mut latest).await;
    let ready = ready.unwrap_or_else(|error| Verdict::no(Reason::ReconcileFailed, format!("{error:#}")));
    let conditions = vec![context.ready_condition(&*backup, &old.conditions, &ready).await];
    context
        .write_status(&*backup, &old, &StoreBackupStatus { observed_generation: generation, conditions, latest })
        .await?;
    Ok(Action::requeue(if ready.reason == Reason::Running { POLL_UNSETTLED } else { 2 * POLL_SETTLED }))
}

async fn converge(backup: &StoreBackup, context: &Context, latest: &mut Option<BackupReport>) -> Result<Verdict> {
    let name = backup.name_any();
    let spec = &backup.spec;
    // A bucket, unlike a claim, is shared among namespaces.
    let path =
        if spec.to.s3.is_some() { format!("{}/{name}", backup.namespace().unwrap_or_default()) } else { name.clone() };
    let job = job::spec(backup, &context.options, &spec.store, Task::BackUp { keep: spec.keep }, &spec.to, &path);
    let once = format!("{name}-backup-{}", backup.metadata.generation.unwrap_or(0));
    let waiting = match context.reach(backup, &spec.store, &[]).await {
        Some(Ok(_)) => None,
        Some(Err(verdict)) => Some(verdict),
        None => Some(Verdict::no(Reason::StoreNotReady, "the store has not been looked at yet")),
    };
    if let Some(schedule) = &spec.schedule {
        let cron = json!({
            "schedule": schedule,
            "timeZone": spec.time_zone,
            "suspend": spec.suspend,
            "concurrencyPolicy": "Forbid",
            "successfulJobsHistoryLimit": 1,
            "failedJobsHistoryLimit": 1,
            "jobTemplate": {"metadata": {"labels": names::labels(&name)}, "spec": job},
        });
        objects::apply::<CronJob>(backup, context, format!("{name}-backup"), cron).await?;
    } else if waiting.is_none() && !spec.suspend {
        job::ensure(backup, context, &once, job).await?;
    }
    let (mut endings, is_running) = job::endings(backup, context).await?;
    endings.retain(|ending| spec.schedule.is_some() || ending.job == once);
    let reports = endings.iter().filter_map(|ending| serde_json::from_str(ending.said.as_ref().ok()?).ok());
    *latest = latest.take().into_iter().chain(reports).max_by_key(|report: &BackupReport| report.file.clone());
    Ok(match (endings.pop().map(|ending| ending.said), &latest, waiting) {
        (Some(Err(cause)), ..) => Verdict::no(Reason::Failed, cause),
        (ending, Some(latest), _) if ending.is_some() || spec.schedule.is_some() => {
            Verdict::yes(Reason::Succeeded, format!("{} has revision {}", latest.file, latest.revision))
        }
        _ if spec.suspend => Verdict::no(Reason::Suspended, "no backup is taken while spec.suspend is true"),
        (.., Some(waiting)) => waiting,
        _ if is_running || spec.schedule.is_none() => Verdict::no(Reason::Running, "a Job is taking the backup"),
        _ => Verdict::no(Reason::Scheduled, "the first backup is not due yet"),
    })
}
