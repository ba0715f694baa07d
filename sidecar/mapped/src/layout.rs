//! The bytes of the header, of a slot and of a record. A *place* counts words from the start of the file.

use crate::words::WORD_BYTES;

pub const FORMAT: u32 = 1;
/// The longest that a lease lasts.
pub const LEASE_MS: u64 = 2_000;

const MAGIC: [u8; 8] = *b"podtable";
pub const HEADER_WORDS: usize = 8;
pub const HEADER_BYTES: usize = HEADER_WORDS * WORD_BYTES;
/// The longest search. Keys are chosen by users, who could otherwise make them all collide.
pub const MOST_PROBES: usize = 128;
const RECORD_HEAD_BYTES: usize = 24;

/// How long a header holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    /// On the monotonic clock, in milliseconds.
    pub until: u64,
    /// A store time that is not reached before then.
    pub horizon: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub id: u64,
    pub homes: u32,
    pub length: u32,
    pub end: u64,
    pub lease: Lease,
}

fn field<const BYTES: usize>(bytes: &[u8], at: usize) -> [u8; BYTES] {
    std::array::from_fn(|index| bytes[at + index])
}

pub fn first_record(homes: u32) -> usize {
    HEADER_WORDS + homes as usize + MOST_PROBES
}

impl Header {
    pub fn encode(&self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[0..8].copy_from_slice(&MAGIC);
        bytes[8..12].copy_from_slice(&FORMAT.to_le_bytes());
        bytes[16..24].copy_from_slice(&self.id.to_le_bytes());
        bytes[24..28].copy_from_slice(&self.homes.to_le_bytes());
        bytes[28..32].copy_from_slice(&self.length.to_le_bytes());
        bytes[32..40].copy_from_slice(&self.end.to_le_bytes());
        bytes[40..48].copy_from_slice(&self.lease.until.to_le_bytes());
        bytes[48..56].copy_from_slice(&self.lease.horizon.to_le_bytes());
        let checksum = crc32fast::hash(&bytes[16..56]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// `None` unless it is whole, of this format, and makes sense.
    pub fn decode(bytes: &[u8; HEADER_BYTES]) -> Option<Header> {
        let header = Header {
            id: u64::from_le_bytes(field(bytes, 16)),
            homes: u32::from_le_bytes(field(bytes, 24)),
            length: u32::from_le_bytes(field(bytes, 28)),
            end: u64::from_le_bytes(field(bytes, 32)),
            lease: Lease { until: u64::from_le_bytes(field(bytes, 40)), horizon: u64::from_le_bytes(field(bytes, 48)) },
        };
        let ends = first_record(header.homes) as u64..=header.length.into();
        (header.encode()[..56] == bytes[..56] && header.homes > 0 && ends.contains(&header.end)).then_some(header)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Slot {
    pub place: u32,
    pub tag: u16,
}

impl Slot {
    pub const EMPTY: Slot = Slot { place: 1, tag: 0 };

    #[inline]
    pub fn encode(self, index: usize) -> u64 {
        let check = self.place as u16 ^ (self.place >> 16) as u16 ^ self.tag ^ index as u16;
        u64::from(self.place) | u64::from(self.tag) << 32 | u64::from(check) << 48
    }

    /// `None` if it fails its check.
    #[inline]
    pub fn decode(word: u64, index: usize) -> Option<Slot> {
        Some(Slot { place: word as u32, tag: (word >> 32) as u16 }).filter(|slot| slot.encode(index) == word)
    }
}

/// What a key holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'a> {
    /// Empty if the key has no row.
    pub row: &'a [u8],
    /// Zero for a tentative row.
    pub revision: u64,
    /// In store time. Zero is never.
    pub expires: u64,
}

impl<'a> Record<'a> {
    pub const ABSENT: Record<'static> = Record { row: &[], revision: 0, expires: 0 };
    /// Stands for a row that the file cannot hold.
    pub const ELSEWHERE: Record<'static> = Record { row: &[], revision: 0, expires: 1 };
    /// Of a key, and of a row.
    pub const MOST_BYTES: usize = u16::MAX as usize;

    /// What the file spends on one, besides its key and its row, on average.
    pub const OVERHEAD_BYTES: usize = RECORD_HEAD_BYTES + WORD_BYTES / 2;

    /// Without the padding, from the record's first word.
    #[inline]
    pub(crate) fn bytes_by(first_word: u64) -> usize {
        RECORD_HEAD_BYTES + usize::from((first_word >> 32) as u16) + usize::from((first_word >> 48) as u16)
    }

    /// Replaces what is in `bytes`. The key and the row are within [`Record::MOST_BYTES`].
    pub(crate) fn encode(&self, key: &[u8], place: u32, bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend([0; 4]);
        bytes.extend((key.len() as u16).to_le_bytes());
        bytes.extend((self.row.len() as u16).to_le_bytes());
        bytes.extend(self.revision.to_le_bytes());
        bytes.extend(self.expires.to_le_bytes());
        bytes.extend_from_slice(key);
        bytes.extend_from_slice(self.row);
        let checksum = checksum(bytes, place);
        bytes[..4].copy_from_slice(&checksum.to_le_bytes());
        bytes.resize(bytes.len().next_multiple_of(WORD_BYTES), 0);
    }

    /// `bytes` is as long as [`Record::bytes_by`] has said.
    #[inline]
    pub(crate) fn is_intact(bytes: &[u8], place: u32) -> bool {
        Record::bytes_by(u64::from_le_bytes(field(bytes, 0))) == bytes.len()
            && checksum(bytes, place) == u32::from_le_bytes(field(bytes, 0))
    }

    /// The key and the record in bytes that are intact.
    #[inline]
    pub(crate) fn decode(bytes: &'a [u8]) -> (&'a [u8], Record<'a>) {
        let (key, row) = bytes[RECORD_HEAD_BYTES..].split_at(u16::from_le_bytes(field(bytes, 4)).into());
        let revision = u64::from_le_bytes(field(bytes, 8));
        let expires = u64::from_le_bytes(field(bytes, 16));
        (key, Record { row, revision, expires })
    }
}

#[inline]
fn checksum(record: &[u8], place: u32) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(place);
    hasher.update(&record[4..]);
    hasher.finalize()
}
