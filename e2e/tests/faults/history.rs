//! What every caller asked and was told, and what the store held in the end.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Told {
    Done,
    /// A promise that nothing was done.
    Refused,
    Unknown,
}

/// Times are microseconds on one clock.
#[derive(Clone, Debug, Serialize)]
pub struct Timed<T> {
    pub began: i64,
    pub ended: i64,
    pub told: Told,
    pub what: T,
}

/// Of one register, which holds zero while it has no row. No value is written twice.
#[derive(Clone, Debug, Serialize)]
pub enum Access {
    Read(u64),
    Write(u64),
    /// With whether its condition held.
    Swap {
        from: u64,
        to: u64,
        held: bool,
    },
}

#[derive(Clone, Debug, Serialize)]
pub struct Transfer {
    pub id: u64,
    pub from: usize,
    pub to: usize,
    pub amount: i64,
}

#[derive(Clone, Debug, Serialize)]
pub enum Seen {
    Change {
        revision: u64,
        register: u64,
        old: u64,
        new: u64,
    },
    /// The watcher was told that changes are gone, or has just begun, and has fetched these rows.
    Afresh {
        revision: u64,
        registers: BTreeMap<u64, u64>,
    },
}

#[derive(Clone, Debug, Serialize)]
pub enum Mail {
    Add(u64),
    Take { body: u64, deliveries: u64 },
    Ack(u64),
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct History {
    pub registers: Vec<Timed<(u64, Access)>>,
    pub transfers: Vec<Timed<Transfer>>,
    /// All balances, each time from one local query.
    pub audits: Vec<Vec<i64>>,
    pub watched: Vec<Seen>,
    pub mail: Vec<Timed<Mail>>,
    /// Rows of the table that is being rolled out, each written once.
    pub people: Vec<Timed<u64>>,
    /// To an Available table.
    pub increments: Vec<Told>,
    /// For each sidecar, the revisions that one caller was given, one after another.
    pub revisions: BTreeMap<usize, Vec<u64>>,
    /// For each reader of a number that only grows, what it saw.
    pub readings: BTreeMap<String, Vec<u64>>,
    pub end: End,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct End {
    pub registers: BTreeMap<u64, u64>,
    pub balances: Vec<i64>,
    pub receipts: Vec<u64>,
    pub people: Vec<u64>,
    pub counter: usize,
}

fn done<T>(calls: &[Timed<T>]) -> usize {
    calls.iter().filter(|call| call.told == Told::Done).count()
}

impl History {
    pub fn counts(&self) -> [(&str, usize); 7] {
        [
            ("register calls", done(&self.registers)),
            ("transfers", done(&self.transfers)),
            ("audits", self.audits.len()),
            ("watch events", self.watched.len()),
            ("queue calls", done(&self.mail)),
            ("people", done(&self.people)),
            ("increments", self.increments.iter().filter(|told| **told == Told::Done).count()),
        ]
    }

    pub fn is_substantial(&self) -> bool {
        self.counts().iter().all(|(_, count)| *count >= 10)
    }

    pub fn summary(&self) -> String {
        self.counts().map(|(what, count)| format!("{count} {what}")).join(", ")
    }
}
