//! Numbered lines of a text file, whatever its compression, encoding and line ends.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{Cursor, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use encoding_rs::WINDOWS_1252;

use super::encoding::{is_other_code_page, to_single_bytes};
use super::limits::{MAX_LARGE_STREAM_BYTES, MAX_LINE_BYTES, MAX_STREAM_BYTES, MAX_WHOLE_FILE_BYTES};
use super::source::{ByteStream, open_limited, read_all, unpack};
use super::{parse_number, quoted};
use crate::error::{Error, InFile, Result};

const BUFFER_BYTES: usize = 1 << 16;
/// DOS programs end a file with this character.
const DOS_END_OF_FILE: char = '\x1a';

/// A whole file as text, with every line end turned into `\n`.
pub fn read_to_string(path: &Path) -> Result<String> {
    let stream = to_single_bytes(path, open_limited(path, MAX_WHOLE_FILE_BYTES)?)?;
    Ok(whole_text(path, read_all(path, stream)?))
}

/// As [`read_to_string`], for content that is in memory already. `path` names it in errors.
pub fn decode(path: &Path, bytes: Vec<u8>) -> Result<String> {
    let stream = to_single_bytes(path, unpack(path, Box::new(Cursor::new(bytes)), MAX_WHOLE_FILE_BYTES)?)?;
    Ok(whole_text(path, read_all(path, stream)?))
}

/// The first 64 KiB of a file as text, to recognise its format by. The last line may be cut.
pub fn head(path: &Path) -> Result<String> {
    Lines::open(path)?.head()
}

fn whole_text(path: &Path, bytes: Vec<u8>) -> String {
    if str::from_utf8(&bytes).is_err() {
        let line = bytes.split(|&byte| byte == b'\n').position(is_other_code_page);
        line.inspect(|index| warn_of_code_page(path, index + 1));
    }
    to_string(bytes)
}

fn warn_of_code_page(path: &Path, line: usize) {
    let message = "is neither UTF-8 nor Latin-1, so its names are garbled; save the file as UTF-8";
    tracing::warn!("{}", Error::at_line(path, line, message));
}

fn to_string(bytes: Vec<u8>) -> String {
    let mut text = String::from_utf8(bytes).unwrap_or_else(|mixed| {
        mixed.as_bytes().split_inclusive(|&byte| byte == b'\n').map(utf8_or_latin1).collect()
    });
    text.truncate(text.trim_end_matches(DOS_END_OF_FILE).len());
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// Windows-1252 is Latin-1 with printable characters in place of its unused control codes.
fn utf8_or_latin1(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// One line, without its line end.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    pub text: &'a str,
    /// The first line of a file is number 1.
    pub number: usize,
    /// False for a last line that has no line end, and so may have been cut.
    pub terminated: bool,
    path: &'a Path,
}

impl Line<'_> {
    pub fn error(&self, message: impl Display) -> Error {
        Error::at_line(self.path, self.number, message)
    }

    /// Parses a piece of this line as a finite number; `what` names it in the error.
    #[inline]
    pub fn float(&self, field: &str, what: &str) -> Result<f64> {
        parse_number(field).ok_or_else(|| self.expected("a number", what, field))
    }

    #[inline]
    pub fn integer<T: FromStr>(&self, field: &str, what: &str) -> Result<T> {
        field.trim_ascii().parse().map_err(|_| self.expected("a whole number", what, field))
    }

    #[cold]
    fn expected(&self, kind: &str, what: &str, field: &str) -> Error {
        self.error(format!("expected {kind} for {what}, found {}", quoted(field.trim())))
    }
}

/// Where a line lies in the buffer, and whether a line end follows it.
struct Extent {
    bytes: Range<usize>,
    terminated: bool,
}

/// Streams a file in bounded memory.
pub struct Lines {
    path: PathBuf,
    stream: ByteStream,
    buffer: Vec<u8>,
    /// The unread part of `buffer`.
    start: usize,
    end: usize,
    at_end: bool,
    /// The last line ended in CR, so an LF that follows belongs to it.
    after_cr: bool,
    number: usize,
    /// Holds a line that is not plain ASCII, after decoding.
    decoded: String,
    has_warned: bool,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(path, open_limited(path, MAX_STREAM_BYTES)?)
    }

    /// With the higher size limit of normal equations.
    pub fn open_large(path: &Path) -> Result<Self> {
        Self::new(path, open_limited(path, MAX_LARGE_STREAM_BYTES)?)
    }

    /// Reads content that is in memory already. `path` names it in errors.
    pub fn from_bytes(path: &Path, bytes: Vec<u8>) -> Result<Self> {
        Self::new(path, unpack(path, Box::new(Cursor::new(bytes)), MAX_STREAM_BYTES)?)
    }

    fn new(path: &Path, stream: ByteStream) -> Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            stream: to_single_bytes(path, stream)?,
            buffer: vec![0; BUFFER_BYTES],
            start: 0,
            end: 0,
            at_end: false,
            after_cr: false,
            number: 0,
            decoded: String::new(),
            has_warned: false,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The start of the file, as [`head`] gives it. Call it before reading the first line.
    pub fn head(&mut self) -> Result<String> {
        while !self.at_end && self.end < BUFFER_BYTES {
            self.refill()?;
        }
        Ok(to_string(self.buffer[..self.end].to_vec()))
    }

    /// An error at the line that was read last.
    pub fn error(&self, message: impl Display) -> Error {
        Error::at_line(&self.path, self.number, message)
    }

    #[inline]
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>> {
        Ok(self.advance()?.map(|extent| self.line(extent)))
    }

    /// The next line that is not blank.
    pub fn next_filled(&mut self) -> Result<Option<Line<'_>>> {
        while let Some(extent) = self.advance()? {
            if !self.buffer[extent.bytes.clone()].iter().all(u8::is_ascii_whitespace) {
                return Ok(Some(self.line(extent)));
            }
        }
        Ok(None)
    }

    #[inline]
    fn line(&mut self, extent: Extent) -> Line<'_> {
        let bytes = &self.buffer[extent.bytes];
        let text = if bytes.is_ascii() {
            // SAFETY: ASCII is valid UTF-8.
            unsafe { str::from_utf8_unchecked(bytes) }
        } else {
            if !self.has_warned && is_other_code_page(bytes) {
                self.has_warned = true;
                warn_of_code_page(&self.path, self.number);
            }
            // Joined files carry marks inside, and text pasted from a page has no-break spaces.
            self.decoded = utf8_or_latin1(bytes).trim_start_matches('\u{feff}').replace('\u{a0}', " ");
            &self.decoded
        };
        Line { text, number: self.number, terminated: extent.terminated, path: &self.path }
    }

    /// Moves past the next line, and says where it lies.
    #[inline]
    fn advance(&mut self) -> Result<Option<Extent>> {
        let mut searched = 0;
        loop {
            if self.after_cr && self.start < self.end {
                self.after_cr = false;
                self.start += usize::from(self.buffer[self.start] == b'\n');
            }
            let first = self.start;
            if let Some(offset) = memchr::memchr2(b'\n', b'\r', &self.buffer[first + searched..self.end]) {
                let last = first + searched + offset;
                self.after_cr = self.buffer[last] == b'\r';
                self.start = last + 1;
                self.number += 1;
                return Ok(Some(Extent { bytes: first..last, terminated: true }));
            }
            if self.at_end {
                self.start = self.end;
                let last =
                    self.end - usize::from(self.buffer[first..self.end].ends_with(&[DOS_END_OF_FILE as u8]));
                self.number += usize::from(first < last);
                return Ok((first < last).then_some(Extent { bytes: first..last, terminated: false }));
            }
            searched = self.end - first;
            self.refill()?;
        }
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.end >= MAX_LINE_BYTES {
            let message = format!("is longer than the limit of {} MiB for a line", MAX_LINE_BYTES >> 20);
            return Err(Error::at_line(&self.path, self.number + 1, message));
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(2 * self.end, 0);
        }
        let count = self.stream.read(&mut self.buffer[self.end..]).in_file(&self.path)?;
        self.end += count;
        self.at_end = count == 0;
        Ok(())
    }
}
