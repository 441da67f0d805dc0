//! The two headers: GRACE's lines of `LABEL : value`, and GRACE-FO's YAML.

use std::path::Path;

use super::name::Name;
use super::product::{Instrument, Product};

/// A YAML header names its columns, and these tell the instruments apart.
const TELLING_COLUMNS: [(&str, Product); 4] = [
    ("biased_range", Product::Kbr1b),
    ("xpos", Product::Gnv1b),
    ("lin_accl_x", Product::Acc1b),
    ("quatangle", Product::Sca1b),
];

#[derive(Default)]
pub(super) struct Header {
    product: Option<Product>,
    is_laser: bool,
    pub is_binary: bool,
    pub records: Option<usize>,
    pub is_complete: bool,
}

impl Header {
    /// The header at the start of a file's bytes, and its length in bytes.
    pub fn at_start_of(bytes: &[u8]) -> (Self, usize) {
        let (mut header, mut length) = (Self::default(), 0);
        for line in bytes[..bytes.len().min(1 << 16)].split_inclusive(|&byte| byte == b'\n') {
            header.take(&String::from_utf8_lossy(line));
            length += line.len();
            if header.is_complete {
                break;
            }
        }
        (header, length)
    }

    pub fn take(&mut self, line: &str) {
        let line = line.trim_matches(|letter: char| letter.is_whitespace() || "#-,;\"".contains(letter));
        let (label, value) = line.split_once(':').unwrap_or((line, ""));
        let label = label.split_whitespace().collect::<Vec<_>>().join(" ").to_ascii_lowercase();
        match label.as_str() {
            "end of header" | "end of yaml header" => self.is_complete = true,
            "number of data records" | "num_records" => self.records = value.trim().parse().ok(),
            "title" => self.is_laser = value.contains("Laser") || value.contains("LRI"),
            _ if label.starts_with("file format") => self.is_binary = value.trim() == "0",
            _ => {
                let typed =
                    |product: &Product| label.eq_ignore_ascii_case(&format!("file type ip{product}f"));
                let told = TELLING_COLUMNS.iter().find(|(column, _)| label == *column).map(|(_, it)| *it);
                self.product = self.product.or(told).or_else(|| Product::ALL.into_iter().find(typed));
            }
        }
    }

    /// The header gives the layout, and the name chooses among the products that share it.
    pub fn product(&self, path: &Path) -> Option<Product> {
        let named = Name::of(path).product;
        match self.product {
            Some(stated) if named.is_some_and(|named| named.instrument() == stated.instrument()) => named,
            Some(stated) if stated.instrument() == Instrument::Ranging && self.is_laser => {
                Some(Product::Lri1b)
            }
            stated => stated.or(named),
        }
    }
}

/// `start` holds the file's first bytes, and `head` its first lines if it is text.
pub fn is_level1b(path: &Path, start: &[u8], head: &str) -> bool {
    let (header, _) = Header::at_start_of(if head.is_empty() { start } else { head.as_bytes() });
    header.product(path).is_some() && (header.is_complete || header.product.is_some())
}
