//! The dBase table (`.dbf`) that holds the attributes of a shapefile, with every cell as text.
//!
//! The table reader of the `shapefile` crate does not serve here. It turns numeric ids into floats, which
//! changes the names of regions, and it skips deleted records, so that later names go to the wrong shapes.

use encoding_rs::{Encoding, WINDOWS_1252};

type Record = Vec<(String, String)>;

/// Each record's fields by name, with `None` for a deleted record. A damaged table gives `None` as a whole.
/// `code_page` is the text of the `.cpg` file, which may be empty.
pub(super) fn records(table: &[u8], code_page: &str) -> Option<Vec<Option<Record>>> {
    let encoding = encoding(code_page);
    let cell_text = |bytes: &[u8]| cell_text(bytes, encoding);
    let header: &[u8; 32] = table.first_chunk()?;
    let number = |bytes: &[u8]| bytes.iter().rfold(0, |number, &byte| number << 8 | usize::from(byte));
    let (count, header_bytes) = (number(&header[4..8]), number(&header[8..10]));
    let record_bytes = number(&header[10..12]).max(1);
    let descriptors =
        table.get(32..header_bytes)?.chunks_exact(32).take_while(|descriptor| descriptor[0] != b'\r');
    let fields: Vec<_> =
        descriptors.map(|descriptor| (cell_text(&descriptor[..11]), usize::from(descriptor[16]))).collect();
    let record = |bytes: &[u8]| {
        let mut rest = &bytes[1..];
        let values =
            fields.iter().map(|(name, width)| Some((name.clone(), cell_text(rest.split_off(..*width)?))));
        values.collect::<Option<Record>>().map(|record| (bytes[0] != b'*').then_some(record))
    };
    table.get(header_bytes..header_bytes + count * record_bytes)?.chunks(record_bytes).map(record).collect()
}

/// ESRI names a code page by its number alone. Older writers name none, and mostly used Windows-1252.
fn encoding(code_page: &str) -> &'static Encoding {
    let label = match code_page.trim().trim_start_matches("ANSI ") {
        "932" => "shift_jis",
        "936" => "gbk",
        "949" => "euc-kr",
        "950" => "big5",
        other => other,
    };
    let labels = [label.to_owned(), format!("cp{label}"), format!("iso{label}")];
    let named = labels.iter().find_map(|label| Encoding::for_label(label.as_bytes()));
    named.filter(|&named| named != encoding_rs::UTF_8).unwrap_or(WINDOWS_1252)
}

/// UTF-8 where the bytes are that, and else `encoding`.
fn cell_text(bytes: &[u8], encoding: &'static Encoding) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    str::from_utf8(bytes).map_or_else(|_| encoding.decode(bytes).0, Into::into).trim().to_owned()
}
