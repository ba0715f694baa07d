//! Count-min, laid out and hashed as the C++ and Python libraries do on Linux.
//!
//! The Rust crate reads the same bytes but hashes items to other counters, so with it their sketches would load and then give
//! wrong counts.

use crate::murmur::murmur;
use crate::spec::Shape;

/// What libstdc++'s default generator gives for the default seed, 9001.
const SEEDS: [u64; 16] = [
    0x3e2f341aa14fc70c,
    0x5c069e43fce813ce,
    0x9d8635c136501eb7,
    0x39bda2e83b2ef264,
    0x8bbf8f2feba771ec,
    0x47f4146733000e55,
    0xe90928680c56ca64,
    0xb30f13bbf977d05c,
    0x4e98fde88228d915,
    0x984dd10fd87c298d,
    0x5a74bd3fe297fb0a,
    0x5605b20dc7c4240a,
    0xc8e66563f87efca0,
    0x0d4a96bf82b4044c,
    0xeecdcc5ed7159ab5,
    0x32143842d2a36631,
];
const SEED_HASH: [u8; 2] = [0xcc, 0x93];
pub const FAMILY: u8 = 18;

pub struct CountMin {
    shape: Shape,
    /// The total weight, and then each hash function's counters.
    numbers: Vec<f64>,
}

impl CountMin {
    pub fn empty(shape: Shape) -> CountMin {
        CountMin { shape, numbers: vec![0.0; 1 + usize::from(shape.hashes) * shape.size as usize] }
    }

    fn header(&self, is_empty: bool) -> Vec<u8> {
        [
            &[2, 1, FAMILY, is_empty.into(), 0, 0, 0, 0][..],
            &self.shape.size.to_le_bytes(),
            &[self.shape.hashes],
            &SEED_HASH,
            &[0],
        ]
        .concat()
    }

    pub fn read(shape: Shape, bytes: &[u8]) -> Result<CountMin, String> {
        let empty = CountMin::empty(shape);
        if bytes == empty.header(true) {
            return Ok(empty);
        }
        let other = || {
            format!("it is not version 1 with {} hashes, a width of {} and the default seed", shape.hashes, shape.size)
        };
        let (words, rest) = bytes.strip_prefix(&empty.header(false)[..]).ok_or_else(other)?.as_chunks::<8>();
        let numbers: Vec<f64> = words.iter().copied().map(f64::from_le_bytes).collect();
        let is_whole = rest.is_empty() && numbers.len() == empty.numbers.len();
        match is_whole && numbers.iter().all(|number| (0.0..=numbers[0]).contains(number)) {
            true => Ok(CountMin { shape, numbers }),
            false => Err("it is damaged: its counters are cut short, or do not fit its total".into()),
        }
    }

    pub fn serialize(&self) -> Vec<u8> {
        let numbers = self.numbers.iter().filter(|_| self.total() > 0.0).flat_map(|number| number.to_le_bytes());
        self.header(self.total() == 0.0).into_iter().chain(numbers).collect()
    }

    pub fn total(&self) -> f64 {
        self.numbers[0]
    }

    fn counters(&self, item: &[u8]) -> impl Iterator<Item = usize> {
        let seeds = SEEDS.iter().take(self.shape.hashes.into());
        let width = u64::from(self.shape.size);
        (0..).zip(seeds).map(move |(row, seed)| (1 + row * width + murmur(item, *seed) % width) as usize)
    }

    pub fn add(&mut self, item: &[u8], weight: f64) {
        for position in self.counters(item).chain([0]).collect::<Vec<_>>() {
            self.numbers[position] += weight;
        }
    }

    pub fn merge(&mut self, other: &CountMin) {
        self.numbers.iter_mut().zip(&other.numbers).for_each(|(own, other)| *own += other);
    }

    pub fn count(&self, item: &[u8]) -> f64 {
        self.counters(item).map(|position| self.numbers[position]).fold(self.total(), f64::min)
    }

    /// By how much a count may be too high.
    pub fn error(&self) -> f64 {
        self.total() * std::f64::consts::E / f64::from(self.shape.size)
    }
}
