//! Bytes of a file, unpacked from gzip or zip where its first bytes say so.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flate2::bufread::{DeflateDecoder, MultiGzDecoder};
use zip::{CompressionMethod, ZipArchive};

use super::limits::{MAX_ARCHIVE_MEMBERS, MAX_LARGE_STREAM_BYTES, MAX_STREAM_BYTES, MAX_WHOLE_FILE_BYTES};
use super::workbook;
use crate::error::{Error, InFile, Result};

pub type ByteStream = Box<dyn Read + Send>;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";
const OTHER_PACKERS: [(&[u8], &str); 5] = [
    (b"\x1f\x9d", "compress (.Z)"),
    (b"BZh9", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"7z\xbc\xaf", "7-Zip"),
];
/// Web servers sometimes gzip a file that is gzipped already.
const MAX_GZIP_LAYERS: usize = 3;
const READ_BUFFER_BYTES: usize = 1 << 16;

/// The unpacked content of a file, for binary formats that may be as large as normal equations.
pub fn open_bytes(path: &Path) -> Result<ByteStream> {
    open_limited(path, MAX_LARGE_STREAM_BYTES)
}

/// The whole unpacked content of a file.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    read_all(path, open_limited(path, MAX_WHOLE_FILE_BYTES)?)
}

pub fn is_zip(path: &Path) -> bool {
    open_file(path).is_ok_and(|file| peek(Box::new(file), ZIP.len()).is_ok_and(|(start, _)| start == ZIP))
}

pub(super) fn open_limited(path: &Path, limit: u64) -> Result<ByteStream> {
    let (start, file) = peek(Box::new(open_file(path)?), ZIP.len()).in_file(path)?;
    let stream = if start == ZIP { Archive::open(path)?.into_only_member()? } else { file };
    unpack(path, stream, limit)
}

pub(super) fn read_all(path: &Path, mut stream: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).in_file(path)?;
    Ok(bytes)
}

/// Up to `count` first bytes, and a stream that still starts with them.
pub(super) fn peek(mut stream: ByteStream, count: usize) -> io::Result<(Vec<u8>, ByteStream)> {
    let mut start = Vec::with_capacity(count);
    stream.by_ref().take(count as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

pub(super) fn unpack(path: &Path, mut stream: ByteStream, limit: u64) -> Result<ByteStream> {
    for _ in 0..=MAX_GZIP_LAYERS {
        let (start, whole) = peek(stream, 8).in_file(path)?;
        if let Some((_, name)) = OTHER_PACKERS.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(Error::in_file(
                path,
                format!("is packed with {name}; unpack it, or use gzip or zip"),
            ));
        }
        if !start.starts_with(GZIP) {
            return Ok(Box::new(Limited { inner: whole, limit, count: 0 }));
        }
        let decoder = MultiGzDecoder::new(BufReader::with_capacity(READ_BUFFER_BYTES, whole));
        stream = Box::new(Unpacked(decoder));
    }
    Err(Error::in_file(path, format!("is gzipped more than {MAX_GZIP_LAYERS} times over")))
}

fn open_file(path: &Path) -> Result<File> {
    let cannot_read = |cause: io::Error| Error::in_file(path, format!("cannot be read: {cause}"));
    // Looked at before opening, since opening a pipe without a writer blocks.
    let metadata = std::fs::metadata(path).map_err(cannot_read)?;
    if metadata.is_dir() {
        return Err(Error::in_file(path, "is a folder, not a file"));
    }
    if !metadata.is_file() {
        return Err(Error::in_file(
            path,
            "is a pipe or device; inputs are read more than once, so give a file",
        ));
    }
    File::open(path).map_err(cannot_read)
}

/// A zip archive of several files.
pub struct Archive {
    path: PathBuf,
    zip: ZipArchive<BufReader<File>>,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let zip = ZipArchive::new(BufReader::new(open_file(path)?)).map_err(|cause| {
            Error::in_file(path, format!("the zip archive is cut off or damaged ({cause})"))
        })?;
        if zip.len() > MAX_ARCHIVE_MEMBERS {
            return Err(Error::in_file(
                path,
                format!("holds more than the limit of {MAX_ARCHIVE_MEMBERS} files"),
            ));
        }
        Ok(Self { path: path.to_owned(), zip })
    }

    /// The files inside, sorted, without folders and the hidden files that macOS adds.
    pub fn names(&self) -> Vec<String> {
        let is_content = |name: &String| {
            let base = name.rsplit('/').next().unwrap_or_default();
            !base.is_empty() && !base.starts_with('.') && !name.starts_with("__MACOSX/")
        };
        let mut names: Vec<String> =
            self.zip.file_names().flatten().map(String::from).filter(is_content).collect();
        names.sort();
        names
    }

    pub fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        let path = self.path.join(name);
        let member = self.zip.by_name(name).in_file(&path)?;
        read_all(&path, Limited { inner: Unpacked(member), limit: MAX_WHOLE_FILE_BYTES, count: 0 })
    }

    /// The zip crate's own reader borrows the archive, so a stream that outlives it is built here.
    fn into_only_member(mut self) -> Result<ByteStream> {
        let (names, path) = (self.names(), &self.path);
        if names.iter().any(|name| name == "xl/workbook.xml") {
            if self.zip.decompressed_size().is_some_and(|bytes| bytes > u128::from(MAX_STREAM_BYTES)) {
                return Err(Error::in_file(path, "is a workbook of over 1 GiB; save the sheet as CSV"));
            }
            return Ok(Box::new(Cursor::new(workbook::as_text(path, self.zip.into_inner())?)));
        }
        if names.iter().any(|name| name == "xl/workbook.bin" || name == "content.xml") {
            return Err(Error::in_file(path, "is a spreadsheet workbook; save the sheet as xlsx or CSV"));
        }
        let [name] = names.as_slice() else {
            let message =
                format!("is a zip archive of {} files where one is expected; unpack it", names.len());
            return Err(Error::in_file(path, message));
        };
        let member = self.zip.by_name(name).in_file(path)?;
        let start = member.data_start().ok_or_else(|| Error::in_file(path, "the zip archive is damaged"))?;
        let size = member.compressed_size();
        let (stored, expected) = (member.compression() == CompressionMethod::Stored, member.crc32());
        drop(member);
        let mut file = self.zip.into_inner();
        file.seek(SeekFrom::Start(start)).in_file(path)?;
        let packed = file.take(size);
        let inner: ByteStream = if stored { Box::new(packed) } else { Box::new(DeflateDecoder::new(packed)) };
        Ok(Box::new(Unpacked(Checked { inner, expected, hasher: crc32fast::Hasher::new() })))
    }
}

/// A decompressor whose errors are reworded so that a user can understand them.
struct Unpacked<R>(R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|cause| {
            io::Error::new(cause.kind(), format!("the compressed data is cut off or damaged ({cause})"))
        })
    }
}

struct Checked {
    inner: ByteStream,
    expected: u32,
    hasher: crc32fast::Hasher,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.hasher.update(&buffer[..count]);
        if count == 0 && !buffer.is_empty() && self.hasher.clone().finalize() != self.expected {
            return Err(io::Error::other("wrong checksum"));
        }
        Ok(count)
    }
}

/// Fails past the limit, where `Read::take` would end quietly.
struct Limited<R> {
    inner: R,
    limit: u64,
    count: u64,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.count += count as u64;
        if self.count > self.limit {
            let mib = self.limit >> 20;
            return Err(io::Error::other(format!(
                "is larger than the limit of {mib} MiB for this kind of file"
            )));
        }
        Ok(count)
    }
}
