//! Redis's commands are linearizable when they write, and atomic over several keys.

use rand::Rng;
use serde::Serialize;

use crate::history::{count_done, counted_as_told};
use crate::{Caller, Excuses, Timed, Told, Workload};

#[derive(Default, Serialize)]
pub struct Redis {
    /// With the count that each was answered.
    increments: Vec<Timed<u64>>,
    /// How many of two keys were there, which are only ever set and deleted together.
    pairs: Vec<u64>,
    /// In the end.
    count: usize,
}

impl Workload for Redis {
    const NAME: &str = "Redis commands";
    const CALLERS: usize = 2;

    /// The table comes with the store's `spec.redis`.
    fn manifests() -> String {
        String::new()
    }

    async fn turn(caller: &mut Caller<Self>) {
        let pod = caller.any_pod();
        match caller.random.random_range(0..5) {
            0 => _ = caller.redis(pod, &["MSET", "left", "1", "right", "1"]).await,
            1 => {
                let deleted = caller.redis(pod, &["DEL", "left", "right"]).await.what;
                caller.history().pairs.extend(deleted);
            }
            2 => {
                let found = caller.redis(pod, &["EXISTS", "left", "right"]).await.what;
                caller.history().pairs.extend(found);
            }
            _ => {
                let call = caller.redis(pod, &["INCR", "visits"]).await;
                caller.history().increments.push(call.about(call.what.unwrap_or(0)));
            }
        }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let count = caller.redis(0, &["INCRBY", "visits", "0"]).await.what.ok_or("the count cannot be read")?;
        caller.history().count = count as usize;
        Ok(())
    }

    fn successes(&self) -> usize {
        count_done(&self.increments)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let told: Vec<Told> = self.increments.iter().map(|call| excuses.committed(call)).collect();
        let mut violations = Vec::from_iter(counted_as_told("the count in Redis", &told, self.count));
        violations.extend(self.pairs.contains(&1).then(|| "one key of a pair was there without the other".to_owned()));

        let mut counted: Vec<_> = self.increments.iter().filter(|call| excuses.committed(call) == Told::Done).collect();
        counted.sort_by_key(|call| call.what);
        for pair in counted.windows(2) {
            if pair[0].what == pair[1].what {
                violations.push(format!("INCR answered {} twice", pair[0].what));
            } else if pair[1].ended < pair[0].began {
                violations.push(format!("INCR answered {} after {}", pair[0].what, pair[1].what));
            }
        }
        violations
    }
}

#[test]
fn bad_histories_of_redis_commands_are_caught() {
    use crate::history::planting::{assert_caught, at};
    assert_caught::<Redis>(
        || Redis { increments: vec![at(0, Told::Done, 1), at(4, Told::Done, 2)], pairs: vec![0, 2], count: 2 },
        &[
            (|history| history.count = 1, "the count in Redis is 1"),
            (|history| history.pairs.push(1), "without the other"),
            (|history| history.increments[1].what = 1, "answered 1 twice"),
            (|history| history.increments[0].what = 3, "answered 2 after 3"),
        ],
    );
}
