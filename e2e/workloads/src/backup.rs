//! Takes a backup through a sidecar, and restores it, as `podtable backup` and `podtable restore` do.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::Method;
use podtable_model::backup::Decoder;
use podtable_model::wire::{BackupHead, BackupRows, LoadStep, load_step};
use prost::Message;
use serde_json::Value;

use crate::Caller;

pub struct Backup {
    pub head: BackupHead,
    pieces: Vec<BackupRows>,
}

impl Backup {
    pub async fn take<W>(caller: &mut Caller<W>) -> Result<Backup, String> {
        let reply = caller.get("backup").await.what;
        let mut decoder = Decoder::default();
        decoder.push(&reply.bytes);
        reply.success()?;
        let pieces = std::iter::from_fn(|| decoder.next_rows().transpose()).collect::<Result<_, _>>();
        let whole = pieces.and_then(|pieces| Ok(Backup { head: decoder.finish()?.0, pieces }));
        whole.map_err(|error| error.detail)
    }

    /// By table, without the rows that expire.
    pub fn rows(&self) -> BTreeMap<&str, Vec<Value>> {
        let mut tables = BTreeMap::<&str, Vec<Value>>::new();
        for piece in &self.pieces {
            let lasting = piece.rows.iter().filter(|row| row.expires == 0);
            let rows = lasting.map(|row| serde_json::from_slice(&row.json).unwrap_or_default());
            tables.entry(&piece.table).or_default().extend(rows);
        }
        tables
    }

    /// One attempt, which a later one replaces if it breaks off.
    pub async fn restore<W>(&self, caller: &mut Caller<W>) -> Result<(), String> {
        let attempt = caller.new_id();
        let pod = caller.any_pod();
        let rows = self.pieces.iter().cloned().map(load_step::Kind::Rows);
        let steps = [load_step::Kind::Begin(self.head.clone())].into_iter().chain(rows);
        for kind in steps.chain([load_step::Kind::Finish(self.head.clone())]) {
            let step = Bytes::from(LoadStep { attempt, kind: Some(kind) }.encode_to_vec());
            caller.send(pod, Method::POST, "restore", step).await.what.success()?;
        }
        Ok(())
    }
}
