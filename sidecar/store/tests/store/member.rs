use std::cell::Cell;
use std::time::Duration;

use podtable_environment::Environment;
use podtable_model::StoreVersion;
use podtable_model::wire::{
    Batch, Command, DefineTable, Nothing, Op, Outcome, Proposal, Read, Write, command, op, read,
};
use podtable_store::feed::{follow, parts};
use podtable_store::machine::chores;
use podtable_store::{Budget, Placement, Store, machine, reads};
use prost::Message;
use serde_json::{Value, json};
use tempfile::TempDir;

pub const PLENTY: usize = 256 << 20;
pub const AMPLE_TIME: Duration = Duration::from_secs(3_600);

pub struct Member {
    pub store: Store,
    /// The version that its reads and writes speak; zero for the current one.
    pub version: Cell<u32>,
    /// What its proposals are in.
    pub store_version: Cell<StoreVersion>,
    placement: Placement,
    memory_limit: usize,
    pub folder: TempDir,
}

pub fn notes() -> Value {
    json!({"key": ["id"], "fields": [{"name": "id", "type": "integer"}, {"name": "text", "type": "string"}]})
}

pub fn write(ops: Vec<Op>) -> command::Kind {
    command::Kind::Write(Write { ops })
}

impl Member {
    pub fn new(placement: Placement, memory_limit: usize) -> Member {
        Member::open(tempfile::tempdir().unwrap(), placement, memory_limit)
    }

    fn open(folder: TempDir, placement: Placement, memory_limit: usize) -> Member {
        let store =
            Store::open(folder.path(), placement.clone(), Budget::new(memory_limit), Environment::system()).unwrap();
        Member {
            store,
            version: Cell::new(0),
            store_version: Cell::new(StoreVersion::LATEST),
            placement,
            memory_limit,
            folder,
        }
    }

    pub fn voter_with(table: &str, schema: Value) -> Member {
        let voter = Member::new(Placement::Voter, PLENTY);
        assert_eq!(voter.define(table, schema).error, None);
        voter
    }

    pub fn restarted(self) -> Member {
        self.store.write_back().unwrap();
        self.crashed()
    }

    /// Without what is only in a voter's write buffer.
    pub fn crashed(self) -> Member {
        drop(self.store);
        Member::open(self.folder, self.placement, self.memory_limit)
    }

    pub fn execute_batch(&self, batch: &Batch, time: u64) -> Vec<Outcome> {
        let store_version = self.store_version.get().number();
        let proposal = Proposal { time, store_version, batch: batch.encode_to_vec().into(), ..Proposal::default() };
        self.store.edit(|draft| machine::execute(draft, &proposal)).unwrap().outcomes
    }

    pub fn execute(&self, kind: command::Kind) -> Outcome {
        self.execute_at(kind, 0)
    }

    pub fn execute_at(&self, command: impl Into<Command>, time: u64) -> Outcome {
        self.execute_batch(&Batch { commands: vec![command.into()], ..Batch::default() }, time).remove(0)
    }

    /// As a new leader does.
    pub fn leave_gap(&self, time: u64) {
        let store_version = self.store_version.get().number();
        let proposal = Proposal { time, term: 2, store_version, ..Proposal::default() };
        self.store.edit(|draft| machine::execute(draft, &proposal)).unwrap();
    }

    /// Does what a leader would at `time`, until nothing is due.
    pub fn do_chores(&self, time: u64) {
        while let Some(chore) = chores::due(&self.store.view(), time).unwrap().pop() {
            assert_eq!(self.execute_at(chore, time).error, None);
        }
    }

    pub fn define(&self, table: &str, schema: Value) -> Outcome {
        self.execute(command::Kind::DefineTable(DefineTable {
            name: table.into(),
            schema: schema.to_string(),
            purpose: None,
        }))
    }

    pub fn put(&self, table: &str, row: Value) -> Op {
        let table = self.store.view().table(table).unwrap().table.at(self.version.get()).unwrap();
        let row = table.schema.row(row.to_string().as_bytes(), None).unwrap();
        Op {
            table: table.name.clone(),
            shape: table.shape,
            version: table.version(),
            key: row.key,
            action: Some(op::Action::Put(row.json)),
            ..Op::default()
        }
    }

    pub fn delete(&self, table: &str, key: Value) -> Op {
        let table = self.store.view().table(table).unwrap().table.at(self.version.get()).unwrap();
        let key = table.schema.key_from_json(&key.to_string()).unwrap().encoded();
        Op {
            table: table.name.clone(),
            shape: table.shape,
            version: table.version(),
            key,
            action: Some(op::Action::Delete(Nothing {})),
            ..Op::default()
        }
    }

    pub fn read_at(&self, table: &str, kind: read::Kind, time: u64) -> Result<Value, podtable_model::Error> {
        let answer = reads::answer(
            &self.store.view(),
            &Read { table: table.into(), kind: Some(kind), version: self.version.get() },
            time,
        )
        .unwrap();
        answer.error.map_or_else(|| Ok(serde_json::from_slice(&answer.json).unwrap()), Err)
    }

    pub fn read(&self, table: &str, kind: read::Kind) -> Result<Value, podtable_model::Error> {
        self.read_at(table, kind, 0)
    }

    pub fn query(&self, table: &str, query: Value) -> Result<Value, podtable_model::Error> {
        self.read(table, read::Kind::Query(query.to_string().into()))
    }

    pub fn info(&self, table: &str) -> Value {
        self.read(table, read::Kind::Info(Nothing {})).unwrap()
    }

    pub fn rows(&self, table: &str) -> Value {
        self.read(table, read::Kind::Query(json!({"limit": 10_000}).to_string().into())).unwrap()["rows"].take()
    }

    /// Takes the voter's changes, and then one part of a table that is being fetched. Whether there is more to fetch.
    pub fn follow_once(&self, voter: &Member, part_bytes: usize) -> bool {
        let source = voter.store.view();
        let own = self.store.view();
        let runs = source.history(own.revision(), usize::MAX).unwrap().filter(|_| own.has_catalog());
        drop(own);
        let edited = self.store.edit_in_place(AMPLE_TIME, |draft| match runs {
            Some(runs) => runs.into_iter().try_for_each(|run| follow::apply(draft, run.encoded).map(drop)),
            None => follow::reset(draft, &parts::catalog(&source)?),
        });
        edited.unwrap();
        let own = self.store.view();
        if let Some((name, after)) =
            own.tables().find_map(|copy| Some((&copy.table.name, copy.loaded_through.as_ref()?)))
        {
            let part = parts::after(&source, source.table(name).unwrap(), after, part_bytes).unwrap();
            self.store.edit(|draft| follow::load(draft, &part)).unwrap();
        }
        self.store.view().tables().any(|copy| copy.loaded_through.is_some())
    }

    pub fn catch_up(&self, voter: &Member) {
        while self.follow_once(voter, 64 << 10) {}
    }
}
