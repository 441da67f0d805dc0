//! Byte-order marks and UTF-16. Latin-1 is told from UTF-8 later, line by line.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::source::{ByteStream, peek};
use crate::error::{Error, InFile, Result};

const SNIFFED_BYTES: usize = 512;
const CHUNK_BYTES: u64 = 1 << 15;

/// Turns UTF-16 into UTF-8, drops a byte-order mark and refuses what is not text.
pub(super) fn to_single_bytes(path: &Path, stream: ByteStream) -> Result<ByteStream> {
    let (start, mut stream) = peek(stream, SNIFFED_BYTES).in_file(path)?;
    if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
        return Err(Error::in_file(path, "is encoded as UTF-32; save it as UTF-8"));
    }
    if start.starts_with(b"version https://git-lfs") {
        return Err(Error::in_file(path, "is a Git LFS pointer, not the data; fetch it with `git lfs pull`"));
    }
    match Encoding::for_bom(&start).or_else(|| unmarked_utf16(&start).map(|encoding| (encoding, 0))) {
        Some((encoding, mark)) if encoding == UTF_8 => {
            stream.read_exact(&mut [0; 3][..mark]).in_file(path)?;
            Ok(stream)
        }
        Some((encoding, _)) => Ok(Box::new(Transcoded {
            inner: stream,
            decoder: Some(encoding.new_decoder_with_bom_removal()),
            decoded: io::Cursor::default(),
        })),
        None if start.contains(&0) => Err(Error::in_file(path, "is a binary file where text is expected")),
        None => Ok(stream),
    }
}

/// Whether a line that is not UTF-8 is unlikely to be Latin-1 either. Cyrillic, Greek and East Asian code pages
/// write whole words in bytes above ASCII, where Western languages have three in a row at most.
pub(super) fn is_other_code_page(line: &[u8]) -> bool {
    // Runs of one byte are rules of dashes, or padding with no-break spaces.
    let is_word = |run: &[u8]| run.len() > 3 && run.iter().any(|&byte| byte != run[0]);
    str::from_utf8(line).is_err() && line.split(u8::is_ascii).any(is_word)
}

/// Mostly-ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let pairs = start.len() / 2;
    let mostly = |low: usize| {
        let ascii = start.chunks_exact(2).filter(|pair| pair[low] != 0 && pair[1 - low] == 0).count();
        pairs >= 2 && ascii * 10 >= pairs * 9
    };
    [(0, UTF_16LE), (1, UTF_16BE)].into_iter().find(|&(low, _)| mostly(low)).map(|(_, encoding)| encoding)
}

struct Transcoded {
    inner: ByteStream,
    /// `None` once the input has ended.
    decoder: Option<Decoder>,
    decoded: io::Cursor<String>,
}

impl Read for Transcoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(buffer)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| count == 0 && !buffer.is_empty()) else {
                return Ok(count);
            };
            let mut chunk = Vec::new();
            let last = self.inner.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)? == 0;
            // Two bytes of UTF-16 give at most three of UTF-8, so the whole chunk always fits.
            let mut text = String::with_capacity(2 * chunk.len() + 16);
            let _ = decoder.decode_to_string(&chunk, &mut text, last);
            self.decoded = io::Cursor::new(text);
            if last {
                self.decoder = None;
            }
        }
    }
}
