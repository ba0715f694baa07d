//! A backup's bytes: the line `podtable backup 1`, frames that each follow their length (four bytes, big-endian), a length of
//! zero, and the SHA-256 of all before it.

use bytes::{Buf, Bytes, BytesMut};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::wire::{BackupFrame, BackupHead, BackupRows, backup_frame::Kind};
use crate::{Code, Error, Result, Table, excerpt, limits};

const MAGIC: &str = "podtable backup ";
const FORMAT: u32 = 1;
const FIRST_LINE_BYTES: usize = 32;
/// So that a frame fits a request.
const FRAME_BYTES: usize = limits::REQUEST_BYTES / 2;

#[derive(Default)]
pub struct Encoder(Sha256);

impl Encoder {
    fn framed(&mut self, before: &[u8], frame: &[u8]) -> Result<Bytes> {
        limits::check("a part of the backup", frame.len(), FRAME_BYTES, "bytes")?;
        let bytes = [before, &(frame.len() as u32).to_be_bytes(), frame].concat();
        self.0.update(&bytes);
        Ok(bytes.into())
    }

    pub fn begin(&mut self, head: BackupHead) -> Result<Bytes> {
        self.framed(
            format!("{MAGIC}{FORMAT}\n").as_bytes(),
            &BackupFrame { kind: Some(Kind::Head(head)) }.encode_to_vec(),
        )
    }

    pub fn rows(&mut self, rows: BackupRows) -> Result<Bytes> {
        self.framed(b"", &BackupFrame { kind: Some(Kind::Rows(rows)) }.encode_to_vec())
    }

    pub fn finish(self) -> Bytes {
        [&[0; 4][..], &self.0.chain_update([0; 4]).finalize()].concat().into()
    }
}

/// Takes a file's bytes as they come, and checks all that a restore would. Nothing is sure until [`Decoder::finish`].
#[derive(Default)]
pub struct Decoder {
    input: BytesMut,
    hash: Sha256,
    has_begun: bool,
    head: Option<(BackupHead, Vec<Table>)>,
    checksum: Option<Bytes>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Code::Malformed.because(format!("the backup is damaged: {cause}"))
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    pub fn head(&self) -> Option<&BackupHead> {
        self.head.as_ref().map(|(head, _)| head)
    }

    fn take(&mut self, length: usize) -> Bytes {
        let bytes = self.input.split_to(length).freeze();
        self.hash.update(&bytes);
        bytes
    }

    fn begin(&mut self) -> Result<()> {
        let foreign = || Code::Malformed.because("this is not a backup of podtable");
        let Some(end) = self.input.iter().take(FIRST_LINE_BYTES).position(|byte| *byte == b'\n') else {
            return if self.input.len() < FIRST_LINE_BYTES { Ok(()) } else { Err(foreign()) };
        };
        let line = self.take(end + 1);
        let format = str::from_utf8(&line[..end]).ok().and_then(|line| line.strip_prefix(MAGIC)).ok_or_else(foreign)?;
        match format.parse::<u32>().map_err(|_| damaged("its first line has been changed"))? {
            ..=FORMAT => self.has_begun = true,
            newer => {
                return Err(Code::Malformed
                    .because(format!("the backup has format {newer}, and this release reads up to {FORMAT}")));
            }
        }
        Ok(())
    }

    /// The next rows, if they have all arrived.
    pub fn next_rows(&mut self) -> Result<Option<BackupRows>> {
        if !self.has_begun {
            self.begin()?;
        }
        while self.has_begun && self.checksum.is_none() {
            let Ok(length) = (&self.input[..]).try_get_u32().map(|length| length as usize) else { break };
            limits::check("a part", length, FRAME_BYTES, "bytes").map_err(damaged)?;
            if self.input.len() < 4 + if length == 0 { Sha256::output_size() } else { length } {
                break;
            }
            let frame = self.take(4 + length).slice(4..);
            if length == 0 {
                self.checksum = Some(self.input.split_to(Sha256::output_size()).freeze());
                break;
            }
            match (BackupFrame::decode(frame).map_err(damaged)?.kind, &self.head) {
                (Some(Kind::Head(head)), None) => self.head = Some((head.clone(), head.tables(1).map_err(damaged)?)),
                (Some(Kind::Rows(rows)), Some((_, tables))) => {
                    let unknown =
                        || damaged(format_args!("it has rows for {:?}, but no such table", excerpt(&rows.table, 80)));
                    let table = tables.iter().find(|table| table.name == rows.table).ok_or_else(unknown)?;
                    rows.rows.iter().try_for_each(|row| table.restored_row(&row.json).map(drop)).map_err(damaged)?;
                    return Ok(Some(rows));
                }
                _ => return Err(damaged("its parts are out of order")),
            }
        }
        if self.checksum.is_some() && !self.input.is_empty() {
            Err(damaged("it goes on after its end"))
        } else {
            Ok(None)
        }
    }

    /// For when all bytes have been pushed, and all rows taken. Also gives the checksum.
    pub fn finish(self) -> Result<(BackupHead, Bytes)> {
        let ((head, _), checksum) = self.head.zip(self.checksum).ok_or_else(|| damaged("it ends too early"))?;
        if self.hash.finalize()[..] != checksum {
            return Err(damaged("its checksum does not match"));
        }
        Ok((head, checksum))
    }
}
