//! Rows of degree, order, C, S and perhaps two sigmas, as rebound models and filter programs use them.

use super::records::{Collector, Record};
use super::shm::stated_degree;
use super::variation::Variation;
use super::{Contents, Header};
use crate::earth::time::{Span, days_from_decimal_year};
use crate::error::Result;
use crate::formats::text::{Line, Lines, parse_number, quoted};

/// Peltier's tables give degrees 0 to 2 twice. The rates under this heading are not what GRACE sees.
const SEA_LEVEL_HEADING: &str = "absolute sea-level values";

/// Words apart by blanks or semicolons, which allow decimal commas, or else by commas.
fn split(text: &str) -> Vec<String> {
    let words = |separators: &[char]| -> Vec<String> {
        let words = text.split(separators).map(|word| word.trim_matches([',', '"']));
        words.filter(|word| !word.is_empty()).map(|word| word.replace(',', ".")).collect()
    };
    Some(words(&[' ', '\t', ';']))
        .filter(|words| words.len() >= 4)
        .unwrap_or_else(|| words(&[' ', '\t', ',']))
}

fn is_row(words: &[String]) -> bool {
    let [degree, order, cosine, sine, ..] = words else { return false };
    let is_small = |word: &str| parse_number(word).is_some_and(|value| value.abs() <= 1.01);
    matches!((degree.parse::<u32>(), order.parse::<u32>()), (Ok(n), Ok(m)) if m <= n)
        && is_small(cosine)
        && is_small(sine)
}

/// Three rows in a run tell a table from numbers in prose, and a first one of degree 2 or less
/// tells it from a table of years and months.
pub fn is_table(head: &str) -> bool {
    let rows: Vec<Vec<String>> =
        head.lines().map(split).filter(|words| !words.is_empty()).take(200).collect();
    let first_run = rows.windows(3).find(|run| run.iter().all(|words| is_row(words)));
    first_run.is_some_and(|run| run[0][0].parse().is_ok_and(|degree: u32| degree <= 2))
}

pub fn read(lines: &mut Lines, max_degree: Option<usize>) -> Result<Contents> {
    let mut header = Header::default();
    let mut collector: Option<Collector> = None;
    let (mut skipping, mut width) = (false, None);
    while let Some(line) = lines.next_filled()? {
        let words = split(line.text);
        let Some(first) = words.first() else { continue };
        let is_prose =
            first.starts_with(|c: char| !c.is_ascii_digit()) || (collector.is_none() && !is_row(&words));
        if is_prose {
            skipping = line.text.trim_start().to_ascii_lowercase().starts_with(SEA_LEVEL_HEADING);
            if first.eq_ignore_ascii_case("META") && collector.is_none() {
                read_meta(&line, &words, &mut header)?;
            }
            continue;
        }
        let collector = collector.get_or_insert_with(|| Collector::new(header.degree, max_degree));
        let expected = *width.get_or_insert(words.len());
        if words.len() != expected {
            return Err(line.error(format!("has {} values where the first row has {expected}", words.len())));
        }
        let record = Record::parse(&line, &words.iter().map(String::as_str).collect::<Vec<_>>())?;
        collector.check_last_word(&line, &words[expected - 1])?;
        if !skipping {
            collector.add(&line, record)?;
        }
    }
    let (field, degree) =
        collector.unwrap_or_else(|| Collector::new(None, None)).finish(lines.path(), None)?;
    Ok(Contents { header, degree, field, variation: Variation::default() })
}

/// `META degree start middle end`, in decimal years; all zero for a static field.
fn read_meta(line: &Line, words: &[String], header: &mut Header) -> Result<()> {
    let [_, degree, start, _, end] = words else {
        return Err(
            line.error(format!("expected META, the degree and three years, found {}", quoted(line.text)))
        );
    };
    header.degree = Some(stated_degree(line, degree)?);
    let (start, end) = (line.float(start, "the start")?, line.float(end, "the end")?);
    let span = Span::new(days_from_decimal_year(start), days_from_decimal_year(end));
    header.span = (span.length() > 0.0).then_some(span);
    Ok(())
}
