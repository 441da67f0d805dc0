//! Numbers as Fortran, C and spreadsheets print them, and the marks of a missing value.

/// A finite number. Takes `D` exponents, a leading `+`, `-.48E-03` and blanks on either side.
#[inline]
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    fast_float2::parse(text).ok().or_else(|| parse_respelled(text)).filter(|value: &f64| value.is_finite())
}

fn parse_respelled(text: &str) -> Option<f64> {
    const LONGEST: usize = 64;
    let mut plain = [0; LONGEST];
    let mut length = 0;
    for character in text.trim().chars() {
        *plain.get_mut(length)? = match character {
            'D' | 'd' => b'e',
            '\u{2212}' => b'-',
            other => u8::try_from(other).ok()?,
        };
        length += 1;
    }
    let plain = &plain[..length];
    match fast_float2::parse_partial::<f64, _>(plain).ok()? {
        (value, used) if used == length => Some(value),
        // Fortran drops the letter to make room for a third digit: 0.12-102.
        (_, used) if used + 4 == length && b"+-".contains(&plain[used]) && plain[..used].contains(&b'.') => {
            fast_float2::parse([&plain[..used], b"e", &plain[used..]].concat()).ok()
        }
        _ => None,
    }
}

/// Whether a cell marks a gap: empty, a word such as `NA`, or a run of nines such as `-9999` or `-999.9`.
pub fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 17] = [
        "", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "nodata", "-", "--",
        "\u{2013}", "\u{2014}", "?", ".",
    ];
    let text = text.trim();
    WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
        || is_run_of_nines(text)
        || is_failed_formula(text)
}

/// Whether a line, or its first cell, is a comment. A spreadsheet's `#DIV/0!` is not.
pub fn is_comment(text: &str) -> bool {
    let text = text.trim_start();
    let first_cell = text.split([' ', '\t', ',', ';']).next().unwrap_or_default();
    text.starts_with(['#', '%']) && !is_failed_formula(first_cell)
}

/// What spreadsheets save for a formula without a value, in English and the larger European languages.
fn is_failed_formula(cell: &str) -> bool {
    const CODES: &str = "DIV/0 N/A NAME NULL NUM REF VALUE SPILL CALC NV WERT BEZUG ZAHL NOM NOMBRE VALEUR \
                         N/D VALOR VALORE NOME RIF N/B DEEL/0 NAAM GETAL VERW WAARDE";
    let Some(marked) = cell.strip_prefix('#') else { return false };
    let code = marked.trim_matches(['!', '?', '\u{a1}', '\u{bf}']);
    // Without its mark a word such as NAME may head a column.
    let needs_no_mark = code.contains('/') || code == "NV";
    (code.len() < marked.len() || needs_no_mark)
        && CODES.split(' ').any(|known| code.eq_ignore_ascii_case(known))
}

/// At least three nines before the point, so that a longitude of -99.9 stays a number.
fn is_run_of_nines(text: &str) -> bool {
    let Some(digits) = text.strip_prefix('-') else { return false };
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let nines = |part: &str| part.bytes().all(|digit| digit == b'9');
    whole.len() >= 3 && nines(whole) && nines(fraction.trim_end_matches('0'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fortran_spellings_are_numbers() {
        let cases = [
            ("-.484E-03", -0.484e-3),
            ("0.1162755D-10", 0.1162755e-10),
            (" +5.1d+2 ", 510.0),
            ("\u{2212}2.5", -2.5),
            ("0.12-102", 0.12e-102),
            ("3.", 3.0),
        ];
        for (text, value) in cases {
            assert_eq!(parse_number(text), Some(value), "{text}");
        }
    }

    #[test]
    fn anything_else_is_not_a_number() {
        for text in ["", "NaN", "inf", "1e999", "1.5x", "1,5", "2010-001", "1.0e", "trnd", "1 2", "****"] {
            assert_eq!(parse_number(text), None, "{text}");
        }
    }

    #[test]
    fn gaps_are_told_from_values() {
        for text in [
            "",
            " NA ",
            "#N/A",
            "nan",
            "-9999",
            "-999.999",
            "-9999.00",
            "-999,9",
            "#DIV/0!",
            "#\u{a1}VALOR!",
            "#NV",
        ] {
            assert!(is_missing(text), "{text}");
        }
        for text in ["0", "-99.9", "999", "-999.5", "-1999", "#NAME", "#3"] {
            assert!(!is_missing(text), "{text}");
        }
    }
}
