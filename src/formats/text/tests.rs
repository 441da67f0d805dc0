use std::path::Path;

use super::limits::MAX_LINE_BYTES;
use super::source::{read_all, unpack};
use super::*;
use crate::error::Result;
use crate::formats::test_support::{damaged, gzipped, resaved, zipped};

const SAMPLE: &str = "S\u{e3}o Paulo 1.5\nsecond line\nlast\n";

/// The filled lines of a file with these bytes.
fn lines_of(bytes: &[u8]) -> Result<Vec<String>> {
    let file = tempfile::Builder::new().prefix("donn\u{e9}es 1").tempfile().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let mut lines = Lines::open(file.path())?;
    std::iter::from_fn(|| lines.next_filled().map(|line| Some(line?.text.to_owned())).transpose()).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_lines() {
    // Long enough that line ends and characters straddle the buffers.
    let text = SAMPLE.repeat(5000);
    for (name, bytes) in resaved(&text) {
        assert!(lines_of(&bytes).unwrap().iter().eq(text.lines()), "{name}");
    }
    assert!(lines_of(&gzipped(&gzipped(SAMPLE.as_bytes()))).unwrap().iter().eq(SAMPLE.lines()));
}

#[test]
fn other_code_pages_are_told_from_latin_1() {
    use encoding_rs::{GBK, UTF_8, WINDOWS_1251, WINDOWS_1252};
    let is_other =
        |page: &'static encoding_rs::Encoding, text| encoding::is_other_code_page(&page.encode(text).0);
    assert!(is_other(WINDOWS_1251, "Волга,1.5") && is_other(GBK, "长江,1.5"));
    assert!(!is_other(UTF_8, "Волга,1.5") && !is_other(WINDOWS_1252, "Þjóðá,Jäämeri ———— 1.5"));
}

#[test]
fn line_numbers_count_each_kind_of_line_end_once() {
    let mut lines = Lines::from_bytes(Path::new("file"), b"a\r\n\r\nb\rc\n\nd\x1a".to_vec()).unwrap();
    let found =
        std::iter::from_fn(|| lines.next_filled().unwrap().map(|line| (line.number, line.terminated)));
    assert_eq!(found.collect::<Vec<_>>(), [(1, true), (3, true), (4, true), (6, false)]);
}

#[test]
fn what_is_not_text_is_refused_with_the_reason() {
    let cases: [(Vec<u8>, &str); 7] = [
        (b"BZh91AY&SY".into(), "packed with bzip2"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0".into(), "binary file"),
        (b"version https://git-lfs.github.com/spec/v1\n".into(), "Git LFS pointer"),
        (zipped(&[("a", b"1"), ("b", b"2")]), "zip archive of 2 files"),
        (zipped(&[("xl/workbook.xml", b"1")]), "cannot be read as a workbook"),
        (zipped(&[("content.xml", b"1")]), "save the sheet as xlsx or CSV"),
        (gzipped(&vec![b'x'; MAX_LINE_BYTES + 1]), "line 1: is longer than the limit"),
    ];
    for (bytes, reason) in cases {
        let message = lines_of(&bytes).unwrap_err().message;
        assert!(message.contains(reason), "{message}");
    }
    assert!(head(Path::new("/dev/zero")).unwrap_err().message.contains("pipe or device"));
}

#[test]
fn the_size_limit_counts_unpacked_bytes() {
    let read = |limit| {
        let packed = Box::new(std::io::Cursor::new(gzipped(&vec![b'\n'; 2 << 20])));
        read_all(Path::new("file"), unpack(Path::new("file"), packed, limit)?)
    };
    assert_eq!(read(2 << 20).unwrap().len(), 2 << 20);
    assert!(read(1 << 20).unwrap_err().message.contains("larger than the limit of 1 MiB"));
}

#[test]
fn a_cut_archive_is_always_refused() {
    for packed in [gzipped(SAMPLE.as_bytes()), zipped(&[("inside", SAMPLE.as_bytes())])] {
        for length in 4..packed.len() - 2 {
            assert!(lines_of(&packed[..length]).is_err(), "{length} of {} bytes", packed.len());
        }
    }
}

#[test]
fn damage_never_panics() {
    for (name, bytes) in resaved(SAMPLE) {
        for lines in damaged(&bytes, 100).flat_map(|bytes| lines_of(&bytes)) {
            assert!(lines.iter().all(|line| !line.contains(['\n', '\r'])), "{name}");
        }
    }
    for sample in ["2002-02-13T10:00:00.5+10:00", "February 13, 2002 1:05 PM", "-0.1162755D-10", "0.12-102"] {
        for text in damaged(sample.as_bytes(), 500).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        {
            assert!(parse_date(&text).into_iter().chain(parse_number(&text)).all(f64::is_finite), "{text}");
        }
    }
}
