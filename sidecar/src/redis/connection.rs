//! Moves one connection's bytes. It reads on while replies wait, since many clients send a whole pipeline before they read.

use std::io;
use std::pin::pin;

use bytes::BytesMut;
use futures::FutureExt;
use podtable_model::limits;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_util::sync::CancellationToken;

use super::session::Session;
use crate::memory::Purpose;

const READ_BYTES: usize = 4 << 10;
/// How much of a long pipeline is read at once, so that its writes share a commit.
const GATHER_BYTES: usize = 256 << 10;
/// What a connection holds without drawing on the shared room.
const OWN_BYTES: usize = 32 << 10;
/// What one may hold while no other holds anything: a request, and its reply.
const MOST_BYTES: usize = 2 * limits::REQUEST_BYTES;
/// With less room, pipelines are read in small pieces.
const GATHER_ROOM_BYTES: usize = 16 * GATHER_BYTES;

pub async fn converse(
    io: impl AsyncRead + AsyncWrite,
    mut session: Session<'_>,
    stop: CancellationToken,
) -> io::Result<()> {
    let (mut reader, mut writer) = tokio::io::split(io);
    let mut stopped = pin!(stop.cancelled());
    let mut input = BytesMut::new();
    let mut sent = 0;
    let mut has_more = true;
    let mut held = session.door.memory.grant(Purpose::Redis);
    let mut allocated = 0;
    loop {
        allocated = input.len().max(allocated);
        session.answer(&mut input).await;
        // What is left of a large buffer keeps all of it alive.
        if allocated > OWN_BYTES / 2 && input.len() <= allocated / 2 {
            allocated = input.len();
            input = BytesMut::from(&input[..]);
        }
        let needed = (allocated + session.bytes_held()).saturating_sub(OWN_BYTES);
        if !held.resize(needed) && (needed > MOST_BYTES || !held.resize_if_alone(needed)) {
            // Replies that are too many to keep are dropped with the connection, as Redis drops them.
            if session.output.len() > OWN_BYTES {
                return Ok(());
            }
            session.end("TRYAGAIN other connections hold all the memory that there is for them");
            held.resize(0);
            allocated = 0;
            input = BytesMut::new();
        }
        let unsent = &session.output[sent..];
        let reads = has_more && !session.is_over;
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
            && session.door.memory.room(Purpose::Redis) > GATHER_ROOM_BYTES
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
