//! Holds back the items of a stream that the next one would make needless.
//!
//! Such an item is dropped if another follows within the delay, and otherwise comes after it. All other items come at once, in order.

use std::task::{Poll, ready};
use std::time::Duration;

use futures::{Stream, StreamExt};
use podtable_environment::Instant;

pub fn debounce<T>(
    items: impl Stream<Item = T>,
    delay: Duration,
    mut can_wait: impl FnMut(&T) -> bool,
) -> impl Stream<Item = T> {
    let mut items = Box::pin(items);
    let mut held = None;
    // One timer that is only ever put off. A new one for each item would cost Tokio a system call.
    let mut due = Box::pin(tokio::time::sleep(delay));
    futures::stream::poll_fn(move |context| {
        while let Poll::Ready(next) = items.poll_next_unpin(context) {
            match next {
                Some(item) if can_wait(&item) => {
                    if held.replace(item).is_none() {
                        due.as_mut().reset(Instant::now() + delay);
                    }
                }
                urgent_or_end => {
                    held = None;
                    return Poll::Ready(urgent_or_end);
                }
            }
        }
        if held.is_none() {
            return Poll::Pending;
        }
        ready!(due.as_mut().poll(context));
        Poll::Ready(held.take())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each item is the millisecond at which it is sent. Odd ones can wait for 10.
    async fn passed_on(sent: &[u64]) -> Vec<(u64, u64)> {
        let began = Instant::now();
        let send = |at: u64| async move {
            tokio::time::sleep_until(began + Duration::from_millis(at)).await;
            at
        };
        let items = futures::stream::iter(sent.iter().copied()).then(send);
        let passed = debounce(items, Duration::from_millis(10), |at| at % 2 == 1);
        passed.map(|item| (item, began.elapsed().as_millis() as u64)).collect().await
    }

    #[tokio::test(start_paused = true)]
    async fn an_item_that_can_wait_is_dropped_if_another_follows_in_time_and_otherwise_comes_late() {
        assert_eq!(passed_on(&[1, 4, 5, 100]).await, [(4, 4), (5, 15), (100, 100)]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_run_of_items_that_can_wait_does_not_put_off_its_latest_for_ever() {
        assert_eq!(passed_on(&[1, 5, 9, 13, 17, 100]).await, [(9, 11), (17, 23), (100, 100)]);
    }
}
