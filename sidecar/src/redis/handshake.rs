//! What clients ask before they get to work. Any password is taken: only the pod can reach this port.

use bytes::Bytes;
use podtable_model::limits;
use podtable_model::redis::{Outcome, Refusal, integer, quoted};

use super::session::Session;

/// The release of Redis whose answers are given. Clients choose their commands by it.
const REDIS_VERSION: &str = "7.0.15";
const NAME_BYTES: usize = 256;

fn unknown_subcommand(command: &str, verb: &[u8]) -> Refusal {
    Refusal::Reply(format!("ERR unknown subcommand '{}' of '{command}'", quoted(verb)))
}

fn checked_name(name: &[u8]) -> Outcome<Option<Vec<u8>>> {
    limits::check("the client's name", name.len(), NAME_BYTES, "bytes")?;
    Ok(Some(name.to_vec()).filter(|name| !name.is_empty()))
}

impl Session<'_> {
    pub(super) fn hello(&mut self, words: &[Bytes]) -> Outcome {
        let is_resp3 = match words.first().map(|version| integer(version)) {
            None => self.is_resp3,
            Some(Some(version @ (2 | 3))) => version == 3,
            Some(_) => return Err(Refusal::Reply("NOPROTO unsupported protocol version".into())),
        };
        let mut options = words.get(1..).unwrap_or_default();
        while let [option, rest @ ..] = options {
            options = match (option.to_ascii_lowercase().as_slice(), rest) {
                (b"auth", [_, _, rest @ ..]) => rest,
                (b"setname", [name, rest @ ..]) => {
                    self.name = checked_name(name)?;
                    rest
                }
                _ => return Err("Syntax error in HELLO option".into()),
            };
        }
        self.is_resp3 = is_resp3;
        let client = self.client.cast_signed();
        let mut out = self.out();
        out.map(7);
        ["server", "podtable", "version", REDIS_VERSION, "proto"].into_iter().for_each(|word| out.bulk(word));
        out.integer(if is_resp3 { 3 } else { 2 });
        out.bulk("id");
        out.integer(client);
        ["mode", "standalone", "role", "master", "modules"].into_iter().for_each(|word| out.bulk(word));
        out.array(0);
        Ok(())
    }

    pub(super) fn client_command(&mut self, verb: &[u8], rest: &[Bytes]) -> Outcome {
        let client = self.client.cast_signed();
        let name = self.name.clone();
        match (verb.to_ascii_lowercase().as_slice(), rest) {
            (b"id", []) => self.out().integer(client),
            (b"getname", []) => self.out().optional(name),
            (b"setname", [name]) => {
                self.name = checked_name(name)?;
                self.ok()?;
            }
            (b"setinfo", [_, _]) => self.ok()?,
            _ => return Err(unknown_subcommand("client", verb)),
        }
        Ok(())
    }

    /// There are no settings, and no descriptions of commands. Clients do without both.
    pub(super) fn describe(&mut self, command: &str, words: &[Bytes]) -> Outcome {
        match (command, words.first().map(|verb| verb.to_ascii_lowercase()).as_deref()) {
            ("config", Some(b"get")) | ("command", Some(b"docs")) => self.out().map(0),
            ("command", None) => self.out().array(0),
            (_, verb) => return Err(unknown_subcommand(command, verb.unwrap_or_default())),
        }
        Ok(())
    }

    pub(super) fn info(&mut self) -> Outcome {
        let own = env!("CARGO_PKG_VERSION");
        let keys = self.door.follower.view().table(&self.door.table).map(|copy| copy.stats);
        let keys = keys.map(|stats| format!("db0:keys={},expires={},avg_ttl=0\r\n", stats.rows, stats.expiring));
        self.out().bulk(format!(
            "# Server\r\nredis_version:{REDIS_VERSION}\r\npodtable_version:{own}\r\nredis_mode:standalone\r\n\r\n\
             # Persistence\r\nloading:0\r\n\r\n# Replication\r\nrole:master\r\n\r\n# Keyspace\r\n{}",
            keys.unwrap_or_default()
        ));
        Ok(())
    }
}
