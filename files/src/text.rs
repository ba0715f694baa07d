//! Makes a file, or standard input, a UTF-8 file that can be read more than once.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const PIECE_BYTES: usize = 64 << 10;
const NOT_TEXT: &str = "this is not a text file";
/// With fewer bytes beyond ASCII than this, no code page can be told from the commonest.
const TELLING_BYTES: usize = 40;

pub fn from_start(mut file: &File) -> Result<BufReader<&File>> {
    file.rewind()?;
    Ok(BufReader::with_capacity(PIECE_BYTES, file))
}

/// Gives the line of the first bytes that are not of `encoding`, if there are any.
fn decode(file: &File, encoding: &'static Encoding, mut take: impl FnMut(&str) -> Result<()>) -> Result<Option<usize>> {
    let mut input = from_start(file)?;
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut line = 1;
    let mut text = String::with_capacity(4 * PIECE_BYTES);
    loop {
        let bytes = input.fill_buf()?;
        let is_last = bytes.is_empty();
        text.clear();
        let (outcome, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, is_last);
        input.consume(read);
        line += text.bytes().filter(|byte| *byte == b'\n').count();
        take(&text)?;
        match outcome {
            DecoderResult::Malformed(..) => return Ok(Some(line)),
            _ if is_last => return Ok(None),
            _ => {}
        }
    }
}

/// For a file that is not UTF-8.
fn code_page(file: &File) -> Result<&'static Encoding> {
    let mut sample = Vec::new();
    let mut input = from_start(file)?;
    for number in 1.. {
        let mut line = Vec::new();
        if sample.len() > 1 << 20 || input.by_ref().take(1 << 20).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        if !line.is_ascii() {
            ensure!(
                str::from_utf8(&line).is_err(),
                "line {number} is UTF-8, but another is not; put that right, or give --encoding"
            );
            sample.append(&mut line);
        }
    }
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(&sample, true);
    let guess = detector.guess(None, false);
    let [guessed, western] = [guess, WINDOWS_1252].map(|encoding| encoding.decode_without_bom_handling(&sample).0);
    if sample.iter().filter(|byte| !byte.is_ascii()).count() < TELLING_BYTES
        && let Some((one, other)) = western.lines().zip(guessed.lines()).find(|(one, other)| one != other)
    {
        let [one, other] = [one, other].map(|line| podtable_model::excerpt(line, 60));
        bail!(
            "the file is not UTF-8; give --encoding windows-1252 if it says {one:?}, or --encoding {} for {other:?}",
            guess.name()
        );
    }
    Ok(guess)
}

/// Text may have control characters in its values, but not in its first line. Any bytes at all are some code page's, so where that
/// was a guess, more is looked at.
pub fn refuse_binary(file: &File, is_guessed: bool, delimiter: Option<char>) -> Result<()> {
    let mut input = from_start(file)?;
    let start = input.fill_buf()?;
    let first_line = start.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let is_odd =
        |byte: &&u8| **byte < b' ' && !b"\t\r\n\x0b\x0c\x1a".contains(byte) && Some(char::from(**byte)) != delimiter;
    match if is_guessed { start } else { first_line }.iter().find(is_odd) {
        Some(byte) => bail!(
            "{NOT_TEXT}: it has the byte {byte:#04x}; if it is one, give --encoding, or --delimiter if that parts its cells"
        ),
        None => Ok(()),
    }
}

/// Also gives the encoding if that is a guess.
pub fn open(path: &Path, label: Option<&str>) -> Result<(File, Option<&'static str>)> {
    let mut file = File::open(if path == "-" { Path::new("/dev/stdin") } else { path })?;
    if !file.metadata()?.is_file() {
        let mut spool = tempfile::tempfile()?;
        std::io::copy(&mut file, &mut spool)?;
        file = spool;
    }
    let start = from_start(&file)?.fill_buf()?.to_vec();
    ensure!(
        !start.starts_with(b"PK\x03\x04") && !start.starts_with(b"\xd0\xcf\x11\xe0"),
        "this is a workbook or an archive; save it as CSV"
    );
    ensure!(!start.starts_with(b"\x1f\x8b"), "this is compressed; pipe it through gunzip, and give - as the file");
    let given = label
        .map(|label| Encoding::for_label(label.as_bytes()).with_context(|| format!("there is no encoding {label:?}")));
    let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding).or(given.transpose()?).or(match start[..] {
        [0, 1..=255, ..] => Some(UTF_16BE),
        [1..=255, 0, ..] => Some(UTF_16LE),
        _ => None,
    });
    if marked.is_none() && decode(&file, UTF_8, |_| Ok(()))?.is_none() {
        return Ok((file, None));
    }
    ensure!(marked.is_some() || !start.contains(&0), "{NOT_TEXT}; give --encoding if it is one");
    let encoding = marked.map_or_else(|| code_page(&file), Ok)?;
    let mut copy = tempfile::tempfile()?;
    if let Some(line) = decode(&file, encoding, |text| Ok(copy.write_all(text.as_bytes())?))? {
        bail!("line {line} is not {}; give the right --encoding", encoding.name());
    }
    Ok((copy, marked.is_none().then(|| encoding.name())))
}
