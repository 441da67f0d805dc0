//! Rows of numbers that have been through a spreadsheet, for formats that separate them by blanks.

use std::borrow::Cow;

/// The line with blanks for its commas or semicolons, decimal points, no quotes, and `NaN` in empty cells.
pub fn with_blanks(line: &str) -> Cow<'_, str> {
    if !line.contains([',', ';', '"']) && !line.contains("\t\t") {
        return line.into();
    }
    let words = || line.split_ascii_whitespace();
    let commas_are_decimal =
        words().count() > 2 && !words().any(|word| word.starts_with(',') || word.ends_with(','));
    let cells: Vec<&str> = if line.contains(';') {
        line.split(';').collect()
    } else if line.contains(',') && !commas_are_decimal {
        line.split(',').collect()
    } else if line.contains(' ') {
        words().collect()
    } else {
        line.split('\t').collect()
    };
    let cells: Vec<&str> = cells.into_iter().map(|cell| cell.trim().trim_matches('"')).collect();
    let is_filled = |cell: &&str| !cell.is_empty();
    let (Some(first), Some(last)) = (cells.iter().position(is_filled), cells.iter().rposition(is_filled))
    else {
        return "".into();
    };
    let spelt = cells[first..=last].iter().map(|cell| if cell.is_empty() { "NaN" } else { cell });
    spelt.collect::<Vec<_>>().join(" ").replace(',', ".").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_delimiter_becomes_a_blank() {
        for line in ["2,0.5,,7,,", "2, 0.5, , 7", "\"2\";0,5;;7", "2 0,5 NaN 7", "\t2\t0,5\t\t7"] {
            let found = with_blanks(line);
            assert_eq!(found, "2 0.5 NaN 7", "{line}");
        }
    }
}
