//! Answers reads from the local copy, or through a voter for a table that is not whole here.

use std::sync::Arc;
use std::time::Duration;

use podtable_model::wire::{Answer, Read, read};
use podtable_model::{Code, Error, limits};
use podtable_rpc::wire::ReadRequest;
use podtable_store::{Form, View};

use super::drain::Drain;
use super::link::Link;
use super::local::Local;
use super::mapping::Mapping;
use crate::member::replica::READ_WAIT;

const RETRY_PAUSE: Duration = Duration::from_millis(50);

pub struct Reader {
    local: Arc<Local>,
    link: Arc<Link>,
    drain: Arc<Drain>,
    mapping: Arc<Mapping>,
}

impl Reader {
    pub fn new(local: Arc<Local>, link: Arc<Link>, drain: Arc<Drain>, mapping: Arc<Mapping>) -> Reader {
        Reader { local, link, drain, mapping }
    }

    /// An answer that is an error, such as a missing row, is still an answer as of some revision.
    pub async fn read(&self, view: Arc<View>, read: Read) -> Result<Answer, Error> {
        let copy = view.table(&read.table)?;
        if copy.is_whole() {
            match &read.kind {
                Some(read::Kind::Get(_)) => self.mapping.note_reads(copy, Form::Json, 1),
                Some(read::Kind::GetMany(keys)) => self.mapping.note_reads(copy, Form::Json, keys.encoded.len()),
                _ => {}
            }
            return self.local.replica.read(view, read, self.local.clock.now()).await;
        }
        drop(view);
        Box::pin(self.read_without_copy(read)).await
    }

    async fn read_without_copy(&self, read: Read) -> Result<Answer, Error> {
        self.drain.finish_for([read.table.as_str()].into_iter(), READ_WAIT).await?;
        let table = read.table.clone();
        self.ask_voter(read).await.map_err(|error| error.at(format_args!("this pod has no whole copy of {table:?}")))
    }

    pub async fn ask_voter(&self, read: Read) -> Result<Answer, Error> {
        let unreachable = || Code::Unavailable.because("no voter answers");
        let request = ReadRequest { read: Some(read), at_least: self.local.view().revision() };
        let answer = tokio::time::timeout(2 * READ_WAIT + limits::FOLD_TIME, self.read_through_voter(request)).await;
        let answer = answer.ok().flatten().ok_or_else(unreachable)?;
        self.local.replica.reach(answer.revision).await?;
        Ok(answer)
    }

    /// Gives up when this sidecar loses touch.
    async fn read_through_voter(&self, request: ReadRequest) -> Option<Answer> {
        loop {
            if let Some(voter) = self.link.source()
                && let Ok(answer) = self.local.dialer.data_path(&voter).read(request.clone()).await
            {
                return Some(answer);
            }
            if self.link.staleness().is_some_and(|age| age > READ_WAIT) {
                return None;
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}
