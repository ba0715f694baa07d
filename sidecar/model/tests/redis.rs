#![cfg(test)]

use bytes::{Bytes, BytesMut};
use podtable_model::redis::{Pattern, Replies, next_request, plain_get};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The requests up to the first fault, and whether there was one.
fn read_in_pieces(bytes: &[u8], piece: usize) -> (Vec<Vec<Bytes>>, bool) {
    let mut input = BytesMut::new();
    let mut requests = Vec::new();
    for piece in bytes.chunks(piece) {
        input.extend_from_slice(piece);
        loop {
            match next_request(&mut input) {
                Ok(Some(words)) => requests.push(words),
                Ok(None) => break,
                Err(_) => return (requests, true),
            }
        }
    }
    (requests, false)
}

fn encoded(requests: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    requests.iter().for_each(|words| Replies { bytes: &mut bytes, is_resp3: false }.bulks(words.iter()));
    bytes
}

#[test]
fn an_error_that_quotes_a_user_stays_one_reply() {
    let mut bytes = Vec::new();
    Replies { bytes: &mut bytes, is_resp3: false }.error("ERR 'a\r\n+OK'");
    assert_eq!(bytes, b"-ERR 'a  +OK'\r\n");
}

#[test]
fn a_pattern_of_many_stars_is_matched_at_once() {
    assert!(!Pattern::new(("a*".repeat(500) + "b").as_bytes()).unwrap().matches(&[b'a'; 4_000]));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2_000, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn requests_read_the_same_however_they_arrive_and_are_damaged(
        requests in vec(vec(vec(any::<u8>(), 0..12), 0..4), 1..4),
        damage in vec((0..200usize, prop::sample::select(b"*$\r\n-09 x".to_vec())), 1..4),
        piece in 1..20usize,
    ) {
        let mut bytes = encoded(&requests);
        let (read, has_fault) = read_in_pieces(&bytes, piece);
        prop_assert!(read == requests && !has_fault);
        let length = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % length] = byte);
        prop_assert_eq!(read_in_pieces(&bytes, piece), read_in_pieces(&bytes, length));
    }

    #[test]
    fn a_plain_get_is_what_the_general_parser_reads(
        key in vec(prop::sample::select(b"k\r\n$\0".to_vec()), 0..12),
        damage in vec((0..200usize, prop::sample::select(b"*$\r\n-+0129 gx".to_vec())), 1..3),
    ) {
        let mut bytes = encoded(&[vec![b"GET".to_vec(), key.clone()], vec![b"PING".to_vec()]]);
        prop_assert_eq!(plain_get(&bytes).map(|(key, _)| key), Some(&key[..]));
        let length = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % length] = byte);
        for arrived in (0..length).map(|end| &bytes[..end]) {
            let Some((key, taken)) = plain_get(arrived) else { continue };
            let mut input = BytesMut::from(arrived);
            let words = next_request(&mut input).unwrap().unwrap();
            prop_assert!(words.len() == 2 && words[0].eq_ignore_ascii_case(b"get") && words[1] == key);
            prop_assert_eq!(taken, arrived.len() - input.len());
        }
    }

    #[test]
    fn every_pattern_compiles_and_an_escaped_one_matches_itself(text in vec(prop::sample::select(b"[]^-\\*?a\0\xff".to_vec()), 0..8)) {
        prop_assert!(Pattern::new(&text).is_ok());
        let escaped = Pattern::new(&text.iter().flat_map(|byte| [b'\\', *byte]).collect::<Vec<_>>()).unwrap();
        prop_assert!(escaped.matches(&text) && !escaped.matches(&[&text[..], b"\n"].concat()));
    }
}
