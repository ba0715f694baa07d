//! Moves one connection's bytes. It reads on while replies wait, since many clients send a whole pipeline before they read.

use std::io;
use std::pin::pin;

use bytes::BytesMut;
use futures::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_util::sync::CancellationToken;

use super::SHARED_BYTES;
use super::session::Session;

const READ_BYTES: usize = 4 << 10;
/// How much of a long pipeline is read at once, so that its writes share a commit.
const GATHER_BYTES: usize = 256 << 10;
/// What a connection holds without drawing on the shared room.
const OWN_BYTES: usize = 32 << 10;

/// Makes `held` as large as `bytes` need, if there is room.
fn resize<'a>(held: &mut Option<SemaphorePermit<'a>>, room: &'a Semaphore, bytes: usize) -> bool {
    let needed = bytes.saturating_sub(OWN_BYTES);
    *held = None;
    if needed > 0 {
        *held = u32::try_from(needed).ok().and_then(|needed| room.try_acquire_many(needed).ok());
    }
    needed == 0 || held.is_some()
}

pub async fn converse(
    io: impl AsyncRead + AsyncWrite,
    mut session: Session<'_>,
    stop: CancellationToken,
) -> io::Result<()> {
    let ((mut reader, mut writer), mut stopped) = (tokio::io::split(io), pin!(stop.cancelled()));
    let (mut input, mut sent, mut held, mut has_more) = (BytesMut::new(), 0, None, true);
    let mut allocated = 0;
    loop {
        allocated = input.len().max(allocated);
        session.answer(&mut input).await;
        // What is left of a large buffer keeps all of it alive.
        if allocated > OWN_BYTES / 2 && input.len() <= allocated / 2 {
            (allocated, input) = (input.len(), BytesMut::from(&input[..]));
        }
        if !resize(&mut held, &session.door.room, allocated + session.bytes_held()) {
            // Replies that are too many to keep are dropped with the connection, as Redis drops them.
            if session.output.len() > OWN_BYTES {
                return Ok(());
            }
            session.end(&format!("TRYAGAIN connections already hold {SHARED_BYTES} bytes"));
            (allocated, input) = (0, BytesMut::new());
        }
        let (unsent, reads) = (&session.output[sent..], has_more && !session.is_over);
        if unsent.is_empty() && !reads {
            return writer.shutdown().await;
        }
        input.reserve(READ_BYTES);
        tokio::select! {
            biased;
            written = writer.write(unsent), if !unsent.is_empty() => sent += written?,
            read = reader.read_buf(&mut input), if reads => has_more = read? > 0,
            () = &mut stopped, if unsent.is_empty() => return Ok(()),
        }
        while input.len() == input.capacity()
            && input.len() < GATHER_BYTES
            && session.door.room.available_permits() > SHARED_BYTES / 2
        {
            input.reserve(input.len());
            let Some(read) = reader.read_buf(&mut input).now_or_never() else { break };
            has_more = read? > 0;
        }
        if sent == session.output.len() {
            session.output.clear();
            session.output.shrink_to(OWN_BYTES);
            sent = 0;
        }
    }
}
