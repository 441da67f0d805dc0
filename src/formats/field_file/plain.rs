//! Rows of degree, order, C, S and perhaps two sigmas, as rebound models and filter programs use them.

use super::contents::{Contents, Header};
use super::records::{Collector, Record};
use super::shm::stated_degree;
use super::variation::Variation;
use crate::earth::time::{Span, days_from_decimal_year};
use crate::error::Result;
use crate::formats::text::{Line, Lines, is_comment, parse_number, quoted, with_blanks};

/// Peltier's tables give degrees 0 to 2 twice. The rates under this heading are not what GRACE sees.
const SEA_LEVEL_HEADING: &str = "absolute sea-level values";

/// What a header row may call degree, order, C, S and their sigmas, without case and punctuation.
const COLUMN_NAMES: [&[&str]; 6] = [
    &["degree", "deg", "l", "n"],
    &["order", "ord", "m"],
    &["c", "clm", "cnm"],
    &["s", "slm", "snm"],
    &["sigmac", "csigma", "clmsigma", "sigmaclm", "sigmacnm"],
    &["sigmas", "ssigma", "slmsigma", "sigmaslm", "sigmasnm"],
];

/// Splits lines into words, in the order of [`COLUMN_NAMES`] once a header row has shown another.
#[derive(Default)]
struct Splitter {
    /// The header's width, and the place of each column that it names.
    header: Option<(usize, Vec<usize>)>,
}

impl Splitter {
    fn split(&mut self, text: &str) -> Vec<String> {
        let is_comment = is_comment(text);
        let text =
            with_blanks(if is_comment { text.trim_start().trim_start_matches(['#', '%']) } else { text });
        let mut words: Vec<String> = text.split_ascii_whitespace().map(str::to_owned).collect();
        if is_comment || words.first().is_some_and(|first| parse_number(first).is_none()) {
            let key =
                |word: &String| word.replace(|c: char| !c.is_ascii_alphabetic(), "").to_ascii_lowercase();
            let place = |names: &&[&str]| words.iter().position(|word| names.contains(&key(word).as_str()));
            let places: Vec<usize> = COLUMN_NAMES.iter().map_while(place).collect();
            if places.len() >= 4 && self.header.is_none() {
                self.header = Some((words.len(), places));
            }
            return if is_comment { Vec::new() } else { words };
        }
        if let Some((_, places)) = self.header.as_ref().filter(|(width, _)| *width == words.len()) {
            // Columns with other names still count as sigmas if the first four are in the usual order.
            if places[..] != [0, 1, 2, 3] {
                words = places.iter().map(|&place| words[place].clone()).collect();
            }
        }
        // NumPy and MATLAB print degree and order as they print any number.
        for word in words.iter_mut().take(2) {
            if let Some(whole) = parse_number(word).filter(|value| value.fract() == 0.0 && value.abs() < 1e9)
            {
                *word = whole.to_string();
            }
        }
        words
    }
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
    let mut splitter = Splitter::default();
    let rows: Vec<Vec<String>> =
        head.lines().map(|line| splitter.split(line)).filter(|words| !words.is_empty()).take(200).collect();
    let first_run = rows.windows(3).find(|run| run.iter().all(|words| is_row(words)));
    first_run.is_some_and(|run| run[0][0].parse().is_ok_and(|degree: u32| degree <= 2))
}

pub fn read(lines: &mut Lines, max_degree: Option<usize>) -> Result<Contents> {
    let mut header = Header::default();
    let mut collector: Option<Collector> = None;
    let mut splitter = Splitter::default();
    let (mut skipping, mut width) = (false, None);
    while let Some(line) = lines.next_filled()? {
        let words = splitter.split(line.text);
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
