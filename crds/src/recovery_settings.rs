//! A store's `spec.recovery`.

use std::time::Duration;

use podtable_model::wire::Settings;
use podtable_model::{DURATION_PATTERN, Result, parse_duration};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Recovery {
    /// Writes from a pod that was cut off for this long are a split, and are settled by each table's flush.onSplit. After
    /// a shorter time they are merged. A pod takes two seconds to notice that it is cut off.
    #[schemars(length(max = 16), pattern(DURATION_PATTERN))]
    split_after: String,
    /// How long deletes and replaced rows of Available tables are remembered. Older writes are held for a person.
    #[schemars(length(max = 16), pattern(DURATION_PATTERN))]
    history_retention: String,
    /// How long the conflict log keeps an entry, and a finished SplitRecovery is kept.
    #[schemars(length(max = 16), pattern(DURATION_PATTERN))]
    conflict_retention: String,
    /// When a majority of the voters' volumes is lost, Manual waits for a person to approve the SplitRecovery. Automatic
    /// goes ahead by itself, but only if every voter's pod answers, so that the freshest copy is known. It also approves
    /// the recovery from lost writes.
    pub quorum_loss: QuorumLoss,
    /// How long Automatic waits.
    #[schemars(length(max = 16), pattern(DURATION_PATTERN))]
    quorum_loss_after: String,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum QuorumLoss {
    Manual,
    Automatic,
}

impl Default for Recovery {
    fn default() -> Recovery {
        Recovery {
            split_after: "5s".into(),
            history_retention: "24h".into(),
            conflict_retention: "168h".into(),
            quorum_loss: QuorumLoss::Manual,
            quorum_loss_after: "60s".into(),
        }
    }
}

impl Recovery {
    pub fn settings(&self) -> Result<Settings> {
        let millis = |name: &str, text: &str| {
            parse_duration(&format!("spec.recovery.{name}"), text)
                .map(|time| time.as_millis().try_into().unwrap_or(u64::MAX))
        };
        Ok(Settings {
            split_after: millis("splitAfter", &self.split_after)?,
            history: millis("historyRetention", &self.history_retention)?,
            conflicts: millis("conflictRetention", &self.conflict_retention)?,
        })
    }

    pub fn quorum_loss_after(&self) -> Result<Duration> {
        parse_duration("spec.recovery.quorumLossAfter", &self.quorum_loss_after)
    }
}

#[test]
fn the_defaults_are_the_stores_own() {
    assert_eq!(Recovery::default().settings(), Ok(Settings::DEFAULT));
}
