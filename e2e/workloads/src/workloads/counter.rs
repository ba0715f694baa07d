//! Increments of a row in an Available table each count once, on whichever side of a split they were made.

use http::Method;
use serde::Serialize;
use serde_json::json;

use crate::history::{count_done, counted_as_told, number};
use crate::manifests::available_numbers;
use crate::{Caller, Excuses, Timed, Told, Workload};

#[derive(Default, Serialize)]
pub struct Counter {
    increments: Vec<Timed<()>>,
    /// In the end.
    count: usize,
}

impl Workload for Counter {
    const NAME: &str = "increments";
    const CALLERS: usize = 2;

    fn manifests() -> String {
        available_numbers("counters", "mode: Local")
    }

    async fn turn(caller: &mut Caller<Self>) {
        let call = caller.call(Method::PATCH, "tables/counters/rows/0", json!({"increment": {"n": 1}})).await;
        caller.history().increments.push(call.about(()));
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let rows = caller.all_rows("counters").await?;
        caller.history().count = rows.iter().map(|row| number(&row["n"]) as usize).sum();
        Ok(())
    }

    fn successes(&self) -> usize {
        count_done(&self.increments)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let told: Vec<Told> = self.increments.iter().map(|call| excuses.tentative(call)).collect();
        counted_as_told("the counter", &told, self.count).into_iter().collect()
    }
}

#[test]
fn bad_histories_of_a_counter_are_caught() {
    use crate::history::planting::{assert_caught, at};
    let sound = || Counter {
        increments: [Told::Done, Told::Unknown, Told::Refused].map(|told| at(0, told, ())).into(),
        count: 2,
    };
    assert_caught::<Counter>(
        sound,
        &[(|history| history.count = 3, "the counter is 3"), (|history| history.count = 0, "the counter is 0")],
    );
}
