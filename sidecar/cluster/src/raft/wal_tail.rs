//! Tells why a file of RocksDB's write-ahead log ends in the middle of a record, which RocksDB itself does not.
//!
//! A crash cuts the last record short, and nobody has been told of that one. Damage to a record's length looks the same, but
//! hides records that were acknowledged. Those are still there, and are found by their checksums.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crc_fast::{CrcAlgorithm, Digest};

/// No record crosses from one block to the next.
const BLOCK_BYTES: u64 = 32 << 10;
/// The checksum and the payload's length. The record's type follows, and is covered by the checksum as the payload is.
const PREFIX_BYTES: usize = 6;
/// RocksDB stores a checksum rotated, and with this added.
const CHECKSUM_MASK: u32 = 0xa282_ead8;

struct Record<'a> {
    checksum: u32,
    /// Of its type and its payload, as its header says.
    length: usize,
    /// From its type to the end of the file.
    rest: &'a [u8],
}

impl Record<'_> {
    fn at(bytes: &[u8]) -> Option<Record<'_>> {
        let (&[a, b, c, d, low, high], rest) = bytes.split_first_chunk::<PREFIX_BYTES>()?;
        let checksum = u32::from_le_bytes([a, b, c, d]).wrapping_sub(CHECKSUM_MASK).rotate_left(15);
        Some(Record { checksum, length: 1 + usize::from(u16::from_le_bytes([low, high])), rest })
    }

    fn is_whole(&self) -> bool {
        let matches = |covered| crc_fast::checksum(CrcAlgorithm::Crc32Iscsi, covered) == u64::from(self.checksum);
        self.rest.get(..self.length).is_some_and(matches)
    }

    fn is_whole_at_another_length(&self) -> bool {
        let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
        self.rest.chunks(1).any(|byte| {
            digest.update(byte);
            digest.finalize() == u64::from(self.checksum)
        })
    }
}

fn block_hides_records(block: &[u8]) -> bool {
    let mut tail = block;
    while let Some(record) = Record::at(tail).filter(Record::is_whole) {
        tail = &record.rest[record.length..];
    }
    Record::at(tail).is_some_and(|record| record.is_whole_at_another_length())
        || (1..tail.len()).filter_map(|start| Record::at(&tail[start..])).any(|record| record.is_whole())
}

/// Whether opening the log in `folder` as one that was cut short would drop a record that is all there.
pub fn hides_records(folder: &Path) -> io::Result<bool> {
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if path.extension().is_none_or(|extension| extension != "log") {
            continue;
        }
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(1) / BLOCK_BYTES * BLOCK_BYTES))?;
        let mut block = Vec::new();
        file.read_to_end(&mut block)?;
        if block_hides_records(&block) {
            return Ok(true);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    /// As RocksDB writes it, with where each record starts.
    fn written() -> (Vec<u8>, Vec<usize>) {
        let folder = tempfile::tempdir().unwrap();
        let rocks = rocksdb::DB::open_default(folder.path()).unwrap();
        let mut paths = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
        let path = paths.find(|path| path.extension().is_some_and(|extension| extension == "log")).unwrap();
        let write = |length: usize| {
            let start = path.metadata().unwrap().len() as usize;
            rocks.put("key", vec![7; length]).unwrap();
            start
        };
        let starts = [0, 300, 20, 90].map(write).into();
        (std::fs::read(path).unwrap(), starts)
    }

    #[test]
    fn a_log_that_is_cut_anywhere_hides_nothing() {
        let (log, _) = written();
        assert_eq!((0..=log.len()).find(|length| block_hides_records(&log[..*length])), None);
    }

    #[test]
    fn a_damaged_length_hides_its_record_and_a_damaged_header_those_after_it() {
        let (log, starts) = written();
        for start in &starts {
            let mut damaged = log.clone();
            damaged[start + 5] = 0x70;
            assert!(block_hides_records(&damaged), "the length at {start}");
            damaged[*start..start + PREFIX_BYTES].fill(0x70);
            assert_eq!(block_hides_records(&damaged), Some(start) != starts.last(), "the header at {start}");
        }
    }

    #[test]
    fn noise_hides_nothing() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let highest = *[1, u8::MAX].choose(&mut random).unwrap();
            let noise: Vec<u8> = (0..random.random_range(0..400)).map(|_| random.random_range(0..=highest)).collect();
            assert!(!block_hides_records(&noise), "{noise:?}");
        }
    }
}
