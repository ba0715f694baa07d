//! What a caller was told, and when.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Told {
    Done,
    /// A promise that nothing was done.
    Refused,
    Unknown,
}

/// Times are microseconds since the traffic began.
#[derive(Clone, Debug, Serialize)]
pub struct Timed<T> {
    pub began: i64,
    pub ended: i64,
    pub pod: usize,
    pub told: Told,
    pub what: T,
}

impl<T> Timed<T> {
    pub fn about<U>(&self, what: U) -> Timed<U> {
        Timed { began: self.began, ended: self.ended, pod: self.pod, told: self.told, what }
    }

    pub fn is_done(&self) -> bool {
        self.told == Told::Done
    }
}

pub(crate) fn count_done<T>(calls: &[Timed<T>]) -> usize {
    calls.iter().filter(|call| call.is_done()).count()
}

/// Zero for what is absent.
pub(crate) fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

pub(crate) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn ids(rows: &[Value]) -> BTreeSet<u64> {
    rows.iter().map(|row| number(&row["id"])).collect()
}

/// For things that are each written once: what was acknowledged is `stored`, and what was refused or never sent is not.
pub(crate) fn kept_as_told(
    what: &str,
    calls: impl Iterator<Item = (u64, Told)>,
    stored: &BTreeSet<u64>,
) -> Vec<String> {
    let mut unexplained = stored.clone();
    let mut violations = Vec::new();
    for (id, told) in calls {
        match (told, unexplained.remove(&id)) {
            (Told::Done, false) => violations.push(format!("{what} {id} was acknowledged, and is lost")),
            (Told::Refused, true) => violations.push(format!("{what} {id} was refused, and is there")),
            _ => {}
        }
    }
    violations.extend(unexplained.iter().map(|id| format!("{what} {id} was never sent")));
    violations
}

/// For a number that each call adds one to.
pub(crate) fn counted_as_told(what: &str, calls: &[Told], count: usize) -> Option<String> {
    let least = calls.iter().filter(|told| **told == Told::Done).count();
    let most = calls.iter().filter(|told| **told != Told::Refused).count();
    (count < least || count > most).then(|| format!("{what} is {count}, outside {least}..={most}"))
}

/// For the checkers' own tests.
#[cfg(test)]
pub(crate) mod planting {
    use super::*;
    use crate::{Excuses, Workload};

    /// A change to a sound history, and some of what the checker must then say.
    pub type Bug<W> = (fn(&mut W), &'static str);

    pub fn at<T>(began: i64, told: Told, what: T) -> Timed<T> {
        Timed { began, ended: began + 1, pod: 0, told, what }
    }

    pub fn assert_caught<W: Workload>(sound: fn() -> W, bugs: &[Bug<W>]) {
        assert_eq!(sound().violations(&Excuses::default()), [""; 0]);
        for (plant, expected) in bugs {
            let mut history = sound();
            plant(&mut history);
            let found = history.violations(&Excuses::default());
            assert!(found.iter().any(|violation| violation.contains(expected)), "{expected}: {found:?}");
        }
    }
}
