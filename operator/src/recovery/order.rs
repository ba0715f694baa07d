//! What a recovery asks of the voters.

use std::fmt;

use podtable_model::wire::command;
use podtable_rpc::wire::{Member, RefoundOrder};
use podtable_rpc::{Admin, AdminError};

#[derive(Debug)]
pub enum Order {
    Submit {
        leader: String,
        command: command::Kind,
    },
    /// Makes a wrong leader pass the lead to voters that are right.
    Depose {
        leader: String,
        candidates: Vec<u64>,
    },
    Rebuild(Member),
    /// For a volume from an earlier epoch.
    Fence(Member),
    Refound {
        voter: String,
        order: RefoundOrder,
    },
}

impl Order {
    pub async fn give(&self, admin: &Admin) -> Result<(), AdminError> {
        match self {
            Order::Submit { leader, command } => admin.submit(leader, command.clone()).await,
            Order::Depose { leader, candidates } => admin.hand_over(leader, candidates.clone()).await,
            Order::Rebuild(member) | Order::Fence(member) => admin.set_aside(member.clone()).await,
            Order::Refound { voter, order } => admin.refound(voter, order.clone()).await,
        }
    }

    /// A stable name, for Events.
    pub fn reason(&self) -> &'static str {
        match self {
            Order::Submit { command: command::Kind::Decide(_), .. } => "Decided",
            Order::Submit { command: command::Kind::AcceptLoss(_), .. } => "LossAccepted",
            Order::Submit { .. } => "Configured",
            Order::Depose { .. } => "LeaderMoved",
            Order::Rebuild(_) => "Rebuilding",
            Order::Fence(_) => "Fenced",
            Order::Refound { .. } => "Refounding",
        }
    }
}

impl fmt::Display for Order {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Order::Submit { command: command::Kind::Decide(decision), .. } => {
                write!(out, "{} settles the writes to {} in split {}", decision.policy, decision.table, decision.split)
            }
            Order::Submit { command: command::Kind::AcceptLoss(seen), .. } => {
                write!(out, "the sidecars that have lost writes, up to revision {seen}, fetch their tables again")
            }
            Order::Submit { .. } => write!(out, "the store has the settings in spec.recovery"),
            Order::Depose { leader, .. } => write!(out, "{leader} has a wrong copy, and handed the lead over"),
            Order::Rebuild(member) => write!(out, "{} sets its files aside, and starts again empty", member.address),
            Order::Fence(member) => {
                write!(out, "{} has a volume from an earlier epoch, which is fenced and set aside", member.address)
            }
            Order::Refound { voter, order } => write!(out, "{voter} founds epoch {}", order.epoch),
        }
    }
}
