//! Lets the requests that are about to arrive share one commit, or one question to the leader.

use tokio::sync::mpsc::Receiver;

/// Each turn lets the connections that are ready be read.
const MOST_TURNS: usize = 8;

/// Adds to `gathered` while it has fewer than `most`, and each turn brings more. It never waits for a timer.
pub async fn gather<T>(queue: &mut Receiver<T>, gathered: &mut Vec<T>, most: usize) {
    for _ in 0..MOST_TURNS {
        let before = gathered.len();
        tokio::task::yield_now().await;
        gathered.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(most.saturating_sub(before)));
        if gathered.len() == before {
            return;
        }
    }
}
