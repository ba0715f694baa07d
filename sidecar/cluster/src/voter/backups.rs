//! Streams a backup to a sidecar, at its pace.

use std::sync::Arc;

use futures::StreamExt;
use podtable_model::{Code, Error};
use podtable_rpc::wire::BackupPiece;
use podtable_store::Backup;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tonic::codegen::BoxStream;

use super::Voter;

pub const BACKUPS_AT_ONCE: usize = 2;
/// A backup keeps replaced rows on the disk, so one that is not being read is given up.
const READER_WAIT: std::time::Duration = std::time::Duration::from_secs(120);

type Pieces = mpsc::Sender<BackupPiece>;

impl Voter {
    pub(super) async fn back_up(self: Arc<Self>) -> Result<BoxStream<BackupPiece>, Status> {
        let view = self.group.linearized_view().await?;
        let (pieces, stream) = mpsc::channel(1);
        tokio::spawn(async move {
            let begun = Backup::begin(view, &self.store_id, self.clock.now());
            if let Err(error) = async { self.send_backup(begun?, &pieces).await }.await {
                pieces
                    .send_timeout(BackupPiece { error: Some(error), ..BackupPiece::default() }, READER_WAIT)
                    .await
                    .ok();
            }
        });
        Ok(ReceiverStream::new(stream).map(Ok).boxed())
    }

    async fn send_backup(&self, (mut backup, first): (Backup, bytes::Bytes), pieces: &Pieces) -> Result<(), Error> {
        let busy = |_| Code::Overloaded.because(format!("{BACKUPS_AT_ONCE} backups are being taken already"));
        let _turn = self.backups.try_acquire().map_err(busy)?;
        let mut next = Some(first);
        while let Some(bytes) = next
            && pieces.send_timeout(BackupPiece { bytes, error: None }, READER_WAIT).await.is_ok()
        {
            let piece;
            (piece, backup) = self.environment().blocking(move || (backup.next_piece(), backup)).await;
            next = piece
                .inspect_err(|fault| self.group.replica.note(fault))
                .map_err(|fault| Code::Internal.because(fault.to_string()))??;
        }
        Ok(())
    }
}
