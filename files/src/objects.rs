//! Cuts JSON Lines, or a JSON array, into its objects without holding more than one.

use std::io::BufRead;

use anyhow::{Result, bail, ensure};

use crate::RECORD_BYTES;
use crate::delimited::Lines;

#[derive(PartialEq)]
enum Array {
    Absent,
    Open,
    Closed,
}

pub fn read(input: impl BufRead, mut take: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
    let mut lines = Lines::default();
    let mut object = Vec::new();
    let mut began = 0;
    let mut array = Array::Absent;
    let mut depth = 0_usize;
    let mut is_text = false;
    let mut is_escaped = false;
    for byte in input.bytes() {
        let byte = byte?;
        lines.pass(&[byte]);
        if depth == 0 {
            match (byte, &array) {
                (b' ' | b'\t' | b'\r' | b'\n' | b',' | 0x1a, _) => {}
                (b'[', Array::Absent | Array::Closed) => array = Array::Open,
                (b']', Array::Open) => array = Array::Closed,
                (b'{', _) => (depth, began) = (1, lines.current()),
                _ => bail!("line {}: expected a row, which begins with {{", lines.current()),
            }
            object.extend((depth > 0).then_some(byte));
            continue;
        }
        object.push(byte);
        ensure!(object.len() <= RECORD_BYTES, "line {began}: the row does not end within {RECORD_BYTES} bytes");
        match byte {
            _ if std::mem::take(&mut is_escaped) => {}
            b'\\' => is_escaped = is_text,
            b'"' => is_text = !is_text,
            b'\n' if is_text => bail!("line {}: a string is not closed", lines.current() - 1),
            b'{' if !is_text => depth += 1,
            b'}' if !is_text => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            take(began, &object)?;
            object.clear();
        }
    }
    ensure!(depth == 0, "line {began}: the row does not end");
    ensure!(array != Array::Open, "the file ends before its array does");
    Ok(())
}
