//! The first half of MurmurHash3 (x64, 128 bits), with the 64-bit seed that DataSketches gives it. Crates take 32 bits.

const MULTIPLIERS: [u64; 2] = [0x87c3_7b91_1142_53d5, 0x4cf5_ad43_2745_937f];

fn scramble(word: &[u8], lane: usize) -> u64 {
    let word = word.iter().rev().fold(0, |word, byte| (word << 8) | u64::from(*byte));
    word.wrapping_mul(MULTIPLIERS[lane]).rotate_left([31, 33][lane]).wrapping_mul(MULTIPLIERS[1 - lane])
}

fn avalanche(hash: u64) -> u64 {
    let spread = |hash: u64| hash ^ (hash >> 33);
    spread(spread(spread(hash).wrapping_mul(0xff51_afd7_ed55_8ccd)).wrapping_mul(0xc4ce_b9fe_1a85_ec53))
}

pub fn murmur(bytes: &[u8], seed: u64) -> u64 {
    let (blocks, tail) = bytes.as_chunks::<16>();
    let mut lanes = [seed; 2];
    for (lane, word) in blocks.iter().flat_map(|block| block.chunks(8).enumerate()) {
        let mixed = (lanes[lane] ^ scramble(word, lane)).rotate_left([27, 31][lane]).wrapping_add(lanes[1 - lane]);
        lanes[lane] = mixed.wrapping_mul(5).wrapping_add([0x52dc_e729, 0x3849_5ab5][lane]);
    }
    tail.chunks(8).enumerate().for_each(|(lane, word)| lanes[lane] ^= scramble(word, lane));
    let [first, second] = lanes.map(|lane| lane ^ bytes.len() as u64);
    let first = first.wrapping_add(second);
    avalanche(first).wrapping_add(avalanche(second.wrapping_add(first)))
}
