//! The same drawn commands go to a real Redis and to a sidecar.

use podtable_e2e::redis::{Redis, Resp, redis_server};
use rand::prelude::*;

const PIPELINES: usize = 1_500;
const KEYS: &[&[u8]] = &[b"a", b"b", b"ab", b"", b"\0\xff\r\n", b"[a]-"];

/// A capital letter alone is drawn: see [`draw_word`].
const FORMS: &str = "GET K; SET K V; SET K V O; SET K V O O; SET K V O EX S; SET K V PX M O; SET K V EXAT D; SET K V PXAT U O; \
    SET K V EX S EX S; SET K V EX S PX M; SET K V EX; SETEX K S V; PSETEX K M V; SETNX K V; MGET K K K; MSET K V K V; MSET K V K; \
    GETSET K V; GETDEL K; GETEX K; GETEX K EX S; GETEX K PXAT U; GETEX K PERSIST; GETEX K O; STRLEN K; DEL K K; UNLINK K; \
    EXISTS K K K; TYPE K; INCR K; DECR K; INCRBY K N; DECRBY K N; INCRBYFLOAT K R; INCRBY big B; DECRBY big B; \
    EXPIRE K S; EXPIRE K S C; PEXPIRE K M C C; EXPIREAT K D C; PEXPIREAT K U; PERSIST K; \
    HSET K F V; HSET K F V F V; HSET K F V F; HMSET K F V; HSETNX K F V; HGET K F; HMGET K F F; HDEL K F F; HEXISTS K F; HLEN K; \
    HSTRLEN K F; HKEYS K; HVALS K; HGETALL K; HINCRBY K F N; HINCRBY K big B; HINCRBYFLOAT K F R; HSCAN K 0; HSCAN K 0 MATCH G; \
    HSCAN K 0 COUNT N; HSCAN K x; HRANDFIELD K 0; HRANDFIELD none; HRANDFIELD none -3 WITHVALUES; HRANDFIELD K x; DBSIZE; PING; PING V; ECHO V; \
    SELECT 0; GET; GET K K; hset K; incr K";
/// Their replies are compared loosely, so they stay out of transactions.
const LOOSE_FORMS: &str = "TTL K; PTTL K; EXPIRETIME K; PEXPIRETIME K; KEYS G; HRANDFIELD K 9; EXEC; DISCARD";

fn draw_word(random: &mut StdRng, word: &str) -> Vec<u8> {
    // Hours apart, so that no comparison of two depends on when each was sent.
    let seconds = random.random_range(1..100_000u64) * 10_000;
    let choices: &[&[u8]] = match word {
        "K" => KEYS,
        "F" => &[b"a", b"ab", b"", b"\0\xff"],
        "V" => &[b"0", b"7", b"-12", b"", b"007", b" 1", b"1.5", b"text", b"\0\xff\r\n\"\\"],
        "N" => &[b"1", b"-30", b"0", b"+1", b"x"],
        "B" => &[b"9223372036854775807", b"-9223372036854775808", b"9223372036854775808", b"1"],
        "R" => &[b"0.5", b"-1.25", b"1e2", b"3", b"x", b"nan"],
        "O" => &[b"NX", b"xx", b"GET", b"KEEPTTL", b"PERSIST"],
        "C" => &[b"NX", b"XX", b"gt", b"LT", b"x"],
        "G" => &[b"*", b"a*", b"?b", b"[a-b]", b"[^a]*", b"\\[a\\]-", b"[b-a]?", b"[ab", b"*\xff*", b"[]a", b"?"],
        "S" | "M" | "D" | "U" if random.random_ratio(1, 5) => &[b"0", b"-1", b"x"],
        "S" | "D" if random.random_ratio(1, 9) => &[b"9223372036854775807"],
        "D" | "U" if random.random_ratio(1, 9) => &[b"1000"],
        "S" => return seconds.to_string().into(),
        "M" => return (seconds * 1_000).to_string().into(),
        "D" => return (4_000_000_000 + seconds).to_string().into(),
        "U" => return (4_000_000_000_000 + seconds * 1_000).to_string().into(),
        _ => return word.into(),
    };
    choices.choose(random).unwrap().to_vec()
}

fn draw(random: &mut StdRng, forms: &str) -> Vec<Vec<u8>> {
    forms.split("; ").choose(random).unwrap().split(' ').map(|word| draw_word(random, word)).collect()
}

fn draw_pipeline(random: &mut StdRng) -> Vec<Vec<Vec<u8>>> {
    let mut commands: Vec<_> = (0..random.random_range(1..8)).map(|_| draw(random, FORMS)).collect();
    if random.random_ratio(1, 5) {
        commands.insert(0, draw(random, "MULTI"));
        commands.push(draw(random, "EXEC; EXEC; EXEC; DISCARD"));
    }
    let last = if random.random_ratio(1, 100) { "FLUSHDB" } else { LOOSE_FORMS };
    commands.push(draw(random, last));
    // Redis counts a key that has expired until something looks at it.
    let look = || [&b"EXISTS"[..]].iter().chain(KEYS).map(|word| word.to_vec()).collect();
    commands.into_iter().flat_map(|words| (words[0] == b"DBSIZE").then(look).into_iter().chain([words])).collect()
}

fn agree(name: &[u8], ours: &mut Resp, theirs: &mut Resp) -> bool {
    match (name, ours, theirs) {
        (b"TTL" | b"EXPIRETIME" | b"PTTL" | b"PEXPIRETIME", Resp::Integer(ours @ 0..), Resp::Integer(theirs @ 0..)) => {
            ours.abs_diff(*theirs) <= if name[0] == b'P' { 30_000 } else { 30 }
        }
        (b"KEYS" | b"HRANDFIELD", Resp::List(_, ours), Resp::List(_, theirs)) => {
            ours.sort();
            theirs.sort();
            ours == theirs
        }
        (_, ours, theirs) => ours == theirs,
    }
}

#[test]
fn replies_agree_with_redis() {
    let dev = super::start(1, 1);
    let (_server, port) = redis_server();
    let mut ours = super::connect(&dev, 0);
    let mut theirs = Redis::connect(port);
    let mut random = StdRng::seed_from_u64(podtable_e2e::seed());
    let mut differences = Vec::new();
    for step in 0..PIPELINES {
        if step == PIPELINES / 2 {
            [&mut ours, &mut theirs]
                .into_iter()
                .for_each(|redis| assert!(redis.call("HELLO 3").contains(r#""proto" 3"#)));
        }
        let commands = draw_pipeline(&mut random);
        let script =
            commands.iter().map(|words| words.join(&b' ').escape_ascii().to_string()).collect::<Vec<_>>().join("; ");
        let replies = ours.pipeline(&commands).into_iter().zip(theirs.pipeline(&commands));
        for (at, (mut ours, mut theirs)) in replies.enumerate() {
            if !agree(&commands[at][0], &mut ours, &mut theirs) {
                differences.push(format!(
                    "{step}: [{at}] of {script}\n  here: {}\n  Redis: {}",
                    ours.text(),
                    theirs.text()
                ));
            }
        }
    }
    assert!(
        differences.is_empty(),
        "{} differ:\n{}",
        differences.len(),
        differences[..differences.len().min(20)].join("\n")
    );
}
