//! The commands that the interpreter knows.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::call::{Call, Outcome, Refusal, quoted};
use super::{expiry, hashes, keys, strings};

const MANY: usize = usize::MAX;

type Run = fn(&mut Call) -> Outcome;

pub struct Command {
    pub name: &'static str,
    pub writes: bool,
    arguments: RangeInclusive<usize>,
    pub(super) run: Run,
}

const fn read(name: &'static str, arguments: RangeInclusive<usize>, run: Run) -> Command {
    Command { name, writes: false, arguments, run }
}

const fn write(name: &'static str, arguments: RangeInclusive<usize>, run: Run) -> Command {
    Command { name, writes: true, arguments, run }
}

static COMMANDS: &[Command] = &[
    read("get", 1..=1, strings::get),
    write("set", 2..=MANY, strings::set),
    read("mget", 1..=MANY, strings::mget),
    read("strlen", 1..=1, strings::strlen),
    write("setex", 3..=3, |call| strings::set_expiring(call, expiry::SECONDS)),
    write("psetex", 3..=3, |call| strings::set_expiring(call, expiry::MILLISECONDS)),
    write("setnx", 2..=2, strings::setnx),
    write("mset", 2..=MANY, strings::mset),
    write("getset", 2..=2, strings::getset),
    write("getdel", 1..=1, strings::getdel),
    write("getex", 1..=MANY, strings::getex),
    write("incr", 1..=1, |call| strings::increment(call, 1)),
    write("decr", 1..=1, |call| strings::increment(call, -1)),
    write("incrby", 2..=2, strings::incrby),
    write("decrby", 2..=2, strings::decrby),
    write("incrbyfloat", 2..=2, strings::incrbyfloat),
    write("del", 1..=MANY, keys::delete),
    write("unlink", 1..=MANY, keys::delete),
    read("exists", 1..=MANY, keys::exists),
    read("type", 1..=1, keys::kind),
    read("dbsize", 0..=0, keys::dbsize),
    read("ping", 0..=MANY, keys::ping),
    read("echo", 1..=1, keys::ping),
    read("select", 1..=1, keys::select),
    write("expire", 2..=MANY, |call| expiry::expire(call, expiry::SECONDS)),
    write("pexpire", 2..=MANY, |call| expiry::expire(call, expiry::MILLISECONDS)),
    write("expireat", 2..=MANY, |call| expiry::expire(call, expiry::UNIX_SECONDS)),
    write("pexpireat", 2..=MANY, |call| expiry::expire(call, expiry::UNIX_MILLISECONDS)),
    write("persist", 1..=1, expiry::persist),
    read("ttl", 1..=1, |call| expiry::ttl(call, expiry::SECONDS)),
    read("pttl", 1..=1, |call| expiry::ttl(call, expiry::MILLISECONDS)),
    read("expiretime", 1..=1, |call| expiry::ttl(call, expiry::UNIX_SECONDS)),
    read("pexpiretime", 1..=1, |call| expiry::ttl(call, expiry::UNIX_MILLISECONDS)),
    write("hset", 3..=MANY, hashes::hset),
    write("hmset", 3..=MANY, hashes::hset),
    write("hsetnx", 3..=3, hashes::hsetnx),
    write("hdel", 2..=MANY, hashes::hdel),
    write("hincrby", 3..=3, hashes::hincrby),
    write("hincrbyfloat", 3..=3, hashes::hincrbyfloat),
    read("hget", 2..=2, |call| hashes::of_field(call, |value, out| out.optional(value))),
    read("hexists", 2..=2, |call| hashes::of_field(call, |value, out| out.integer(value.is_some().into()))),
    read("hstrlen", 2..=2, |call| hashes::of_field(call, |value, out| out.count(value.map_or(0, Vec::len)))),
    read("hlen", 1..=1, |call| hashes::of_all(call, |hash, out| out.count(hash.len()))),
    read("hkeys", 1..=1, |call| hashes::of_all(call, |hash, out| out.bulks(hash.keys()))),
    read("hvals", 1..=1, |call| hashes::of_all(call, |hash, out| out.bulks(hash.values()))),
    read("hgetall", 1..=1, hashes::hgetall),
    read("hmget", 2..=MANY, hashes::hmget),
    read("hscan", 2..=MANY, hashes::hscan),
    read("hrandfield", 1..=MANY, hashes::hrandfield),
];

pub fn wrong_arity(name: &str) -> Refusal {
    Refusal::Reply(format!("ERR wrong number of arguments for '{name}' command"))
}

impl Command {
    pub fn named(name: &[u8]) -> Option<&'static Command> {
        COMMANDS.iter().find(|command| name.eq_ignore_ascii_case(command.name.as_bytes()))
    }

    /// The command that `words` call, if they are as many as it takes.
    pub fn find(words: &[Bytes]) -> Outcome<&'static Command> {
        let name = words.first().map_or(&[][..], |name| name);
        match Command::named(name) {
            Some(command) if command.arguments.contains(&(words.len() - 1)) => Ok(command),
            Some(command) => Err(wrong_arity(command.name)),
            None => Err(Refusal::Reply(format!(
                "ERR unknown command '{}': podtable has Redis's commands for strings, counters, hashes and expiry",
                quoted(&name[..name.len().min(256)])
            ))),
        }
    }
}
