//! What the tests of all readers share: damaged files, files saved in other ways, and the real data.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use rand::RngExt;

use crate::linalg::random::stream;

/// The path of a published file under `../shared/data`, or `None` with a note that the test is skipped.
/// In CI the data must be there.
pub fn real_data(relative: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(relative);
    if !path.exists() {
        assert!(std::env::var_os("CI").is_none(), "CI must run this test, which needs {}", path.display());
        // Straight to the stream, because the test harness hides what a passing test prints.
        let _ = writeln!(std::io::stderr(), "skipped: the real data {} is absent", path.display());
    }
    path.exists().then_some(path)
}

/// `count` copies of `sample`, the same on every run, each cut short or with up to three faults.
pub fn damaged(sample: &[u8], count: u64) -> impl Iterator<Item = Vec<u8>> {
    const INSERTS: [&str; 16] = [
        "-1",
        "0",
        "99999999999999999999",
        "4294967295",
        "1e308",
        "NaN",
        "\n",
        "\r",
        " ",
        ",",
        ";",
        "\"",
        ":",
        "#",
        "\u{e9}",
        "\u{2212}",
    ];
    (0..count).map(move |case| {
        let mut random = stream(1, "damage", case, 0);
        let mut bytes = sample.to_vec();
        for _ in 0..random.random_range(1..=3) {
            if bytes.is_empty() {
                break;
            }
            let at = random.random_range(0..bytes.len());
            let run = at..bytes.len().min(at + random.random_range(1..80));
            let word_end = (at..bytes.len()).find(|&i| bytes[i].is_ascii_whitespace()).unwrap_or(at);
            let insert = INSERTS[random.random_range(0..INSERTS.len())].bytes();
            match random.random_range(0..7) {
                0 => bytes.truncate(at),
                1 => bytes[at] = random.random(),
                2 => bytes[at] = random.random_range(b'0'..=b'9'),
                3 => drop(bytes.drain(run)),
                4 => drop(bytes.splice(at..at, bytes[run].to_vec())),
                5 => drop(bytes.splice(at..at, insert)),
                _ => drop(bytes.splice(at..word_end, insert)),
            }
        }
        bytes
    })
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// `text` as other systems and editors save it, each with the name of the change. All mean the same.
pub fn resaved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{text}");
    vec![
        ("byte-order mark", marked.clone().into_bytes()),
        ("UTF-16LE", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16BE without a mark", text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("Latin-1", encoding_rs::WINDOWS_1252.encode(text).0.into_owned()),
        ("CRLF", text.replace('\n', "\r\n").into_bytes()),
        ("CR", text.replace('\n', "\r").into_bytes()),
        ("blank rows", text.replace('\n', "\n\n").into_bytes()),
        ("no last line end", text.trim_end_matches('\n').into()),
        ("gzip", gzipped(text.as_bytes())),
        ("zip", zipped(&[("inside.txt", text.as_bytes())])),
    ]
}
