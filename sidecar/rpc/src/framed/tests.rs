use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Semaphore;
use tonic::{Code, Status};

use super::state::WINDOW_BYTES;
use super::*;
use crate::wire::{Method, Opening};
use crate::{Caller, Role};

/// Each call that is being answered has a permit.
struct Echo(Arc<Semaphore>);

impl Handler for Echo {
    fn handle(
        self: Arc<Self>,
        method: Method,
        caller: Caller,
        mut call: Call,
    ) -> BoxFuture<'static, Result<(), Status>> {
        let answering = async move {
            let _running = self.0.try_acquire().unwrap();
            if method == Method::Unknown {
                return Err(Status::not_found(format!("epoch {}", caller.epoch)));
            }
            while let Some(message) = call.receiver.next::<Bytes>().await? {
                call.sender.send(message).await?;
            }
            Ok(())
        };
        answering.boxed()
    }
}

const PERMITS: usize = 10_000;

fn connected() -> (Connection, Arc<Semaphore>) {
    let (near, far) = tokio::io::duplex(1_000);
    let permits = Arc::new(Semaphore::new(PERMITS));
    tokio::spawn(serve(Box::new(far), Role::Sidecar, Arc::new(Echo(permits.clone()))));
    (Connection::start(Box::new(near)), permits)
}

fn echo(connection: &Connection) -> Call {
    connection.open(&Opening { method: Method::Submit.into(), ..Opening::default() }).unwrap()
}

fn text(length: usize) -> Bytes {
    (0..length).map(|at| (at % 251) as u8).collect()
}

#[tokio::test(start_paused = true)]
async fn messages_of_any_length_arrive_whole_and_in_order_and_then_the_end() {
    let Call { mut sender, mut receiver } = echo(&connected().0);
    let lengths = [0, 1, 16_376, 16_377, 16_378, 40_000, 2 * WINDOW_BYTES, 7];
    tokio::spawn(async move {
        for length in lengths {
            sender.send(text(length)).await.unwrap();
        }
        sender.finish();
    });
    for length in lengths {
        assert!(receiver.expect::<Bytes>().await.unwrap() == text(length));
    }
    assert_eq!(receiver.next::<Bytes>().await.unwrap(), None);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_not_read_stops_its_sender_and_no_other_call() {
    let (connection, _) = connected();
    let mut unread = echo(&connection);
    let mut sent = 0;
    while tokio::time::timeout(Duration::from_secs(60), unread.sender.send(text(10_000))).await.is_ok() {
        sent += 10_000;
    }
    assert!((WINDOW_BYTES..=2 * WINDOW_BYTES + 30_000).contains(&sent), "{sent}");
    let mut other = echo(&connection);
    other.sender.send(text(5)).await.unwrap();
    assert_eq!(other.receiver.expect::<Bytes>().await.unwrap(), text(5));
}

#[tokio::test(start_paused = true)]
async fn a_small_message_overtakes_a_large_one() {
    let (connection, _) = connected();
    let mut large = echo(&connection);
    let mut small = echo(&connection);
    let message = text(WINDOW_BYTES / 2);
    tokio::select! {
        biased;
        _ = large.sender.send(message) => panic!("the large one went first"),
        _ = async { small.sender.send(text(5)).await.and(small.receiver.expect::<Bytes>().await).unwrap() } => {}
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_reaches_the_caller_and_a_dropped_call_ends_its_handler() {
    let (connection, permits) = connected();
    let mut refused = connection.open(&Opening { epoch: 7, ..Opening::default() }).unwrap();
    let status = refused.receiver.expect::<Bytes>().await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::NotFound, "epoch 7"));

    let mut call = echo(&connection);
    call.sender.send(text(1)).await.unwrap();
    call.receiver.expect::<Bytes>().await.unwrap();
    assert_eq!(permits.available_permits(), PERMITS - 1);
    drop(call);
    tokio::time::sleep(Duration::from_millis(1)).await;
    assert_eq!(permits.available_permits(), PERMITS);
}

#[tokio::test(start_paused = true)]
async fn silence_fails_the_calls_and_a_connection_without_calls_closes() {
    let (near, _mute) = tokio::io::duplex(1_000);
    let began = tokio::time::Instant::now();
    let status = echo(&Connection::start(Box::new(near))).receiver.expect::<Bytes>().await.unwrap_err();
    assert_eq!((status.code(), began.elapsed().as_secs()), (Code::Unavailable, 3));

    let (connection, _) = connected();
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert!(connection.open(&Opening::default()).is_none());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("PODTABLE_FUZZ_CASES").map_or(2_000, |cases| cases.parse().unwrap()),
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn fuzz_frames_from_a_member(
        frames in prop::collection::vec((0..9u8, 0..4u8, prop::collection::vec(prop_oneof![4 => 0..3u8, 1 => Just(8), 1 => any::<u8>()], 0..8)), 0..12),
        noise in prop::collection::vec(any::<u8>(), 0..12),
    ) {
        let mut bytes = b"\x01\0\0\0\x01\0\x02\x08\x01".to_vec();
        for (kind, call, payload) in frames {
            bytes.extend([kind, 0, 0, 0, call, 0, payload.len() as u8].into_iter().chain(payload));
        }
        bytes.extend(noise);
        let permits = Arc::new(Semaphore::new(PERMITS));
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap().block_on(async {
            let (mut near, far) = tokio::io::duplex(10_000);
            near.write_all(&bytes).await.unwrap();
            serve(Box::new(far), Role::Sidecar, Arc::new(Echo(permits.clone()))).await;
            let mut answered = Vec::new();
            near.read_to_end(&mut answered).await.unwrap();
            let mut rest = &answered[..];
            while frame::read(&mut rest).unwrap().is_some() {}
            assert_eq!(rest, b"");
        });
        prop_assert_eq!(permits.available_permits(), PERMITS);
    }
}
