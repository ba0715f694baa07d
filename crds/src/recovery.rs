//! `SplitRecovery`.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use podtable_model::{Phase, SplitPolicy, SplitReport};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Reason, Verdict};

#[derive(Clone, CustomResource, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[kube(
    group = "podtable.io",
    version = "v1alpha1",
    kind = "SplitRecovery",
    plural = "splitrecoveries",
    namespaced,
    status = "SplitRecoveryStatus",
    category = "podtable",
    shortname = "recovery",
    doc = "The operator's record of members that have diverged, and where a person decides what it cannot.",
    printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].status"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Cause", type_ = "string", json_path = ".status.cause"),
    printcolumn(name = "Store", type_ = "string", json_path = ".spec.store"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
pub struct SplitRecoverySpec {
    /// The TableStore that this is about.
    #[schemars(length(min = 1, max = 40))]
    #[schemars(extend("x-kubernetes-validations" = [{"rule": "self == oldSelf", "message": "cannot be changed"}]))]
    pub store: String,
    /// For a split: by table, what is done with its held writes. `podtable recover` shows what each choice would keep and
    /// lose. A decision that has been carried out cannot be taken back, but its losers are in the conflict log.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub decisions: BTreeMap<String, Decision>,
    /// For a lost majority: founds the store anew from the copy that the status names. For lost writes: lets the members
    /// that have seen them start again without.
    #[serde(default)]
    pub approved: bool,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum Decision {
    Merge,
    KeepMajority,
    KeepOldest,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum Cause {
    #[default]
    Split,
    WrongCopy,
    QuorumLoss,
    LostWrites,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SplitRecoveryStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// Ready: the recovery is over. Until then its message says what is awaited.
    pub conditions: Vec<Condition>,
    /// Split: pods took writes while cut off. WrongCopy: a member's files are wrong. QuorumLoss: a majority is gone.
    /// LostWrites: the voters have gone on from an old copy.
    pub cause: Cause,
    #[serde(flatten)]
    pub report: SplitReport,
    /// The member that is rebuilt, the voter that founds the new epoch, or the member that has seen the most lost writes.
    pub member: Option<String>,
    /// The id on that voter's volume.
    pub member_id: Option<String>,
    /// For a lost majority: the epoch that is to begin.
    pub epoch: Option<i64>,
    /// The member whose copy it begins from.
    pub source: Option<String>,
    /// That copy's revision, or the last one before lost writes. Writes that were acknowledged after it may be lost.
    pub source_revision: Option<i64>,
    /// The highest revision that any member which answers has seen.
    pub newest_revision: Option<i64>,
}

impl From<Decision> for SplitPolicy {
    fn from(decision: Decision) -> SplitPolicy {
        match decision {
            Decision::Merge => SplitPolicy::Merge,
            Decision::KeepMajority => SplitPolicy::KeepMajority,
            Decision::KeepOldest => SplitPolicy::KeepOldest,
        }
    }
}

impl SplitRecovery {
    /// Its status, while it has that cause and is not over.
    pub fn open_for(&self, cause: Cause) -> Option<&SplitRecoveryStatus> {
        self.status.as_ref().filter(|status| status.cause == cause && status.report.phase != Phase::Complete)
    }
}

impl SplitRecoveryStatus {
    pub fn of_split(report: SplitReport) -> (SplitRecoveryStatus, String) {
        let total = |count: fn(&podtable_model::TableReport) -> i64| report.tables.iter().map(count).sum::<i64>();
        let undecided: Vec<&str> =
            report.tables.iter().filter(|table| table.needs_decision).map(|table| table.name.as_str()).collect();
        let merged = total(|table| table.merged);
        let flushed = total(|table| table.flushed);
        let held = total(|table| table.held);
        let mut message = format!("{merged} writes are merged, {flushed} are in the conflict log, and {held} are held");
        if !undecided.is_empty() {
            message +=
                &format!("; spec.decisions needs Merge, KeepMajority or KeepOldest for {}", undecided.join(", "));
        }
        (SplitRecoveryStatus { report, ..SplitRecoveryStatus::default() }, message)
    }

    /// The Ready condition, whose reason is the phase.
    pub fn verdict(&self, message: String) -> Verdict {
        match self.report.phase {
            Phase::Detected => Verdict::no(Reason::Detected, message),
            Phase::AwaitingDecision => Verdict::no(Reason::AwaitingDecision, message),
            Phase::AwaitingApproval => Verdict::no(Reason::AwaitingApproval, message),
            Phase::Recovering => Verdict::no(Reason::Recovering, message),
            Phase::Complete => Verdict::yes(Reason::Complete, message),
        }
    }
}
