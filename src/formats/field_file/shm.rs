//! GRACE Level-2 files in the SHM layout, with the keyed header of RL05 or the YAML header of RL06.
//! The YAML is scanned line by line, since published headers are not all valid YAML.

use super::contents::{Contents, Header};
use super::records::{Collector, Record, Words, packed_time};
use super::variation::{Shape, Term, Variation};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::text::limits::MAX_DEGREE;
use crate::formats::text::{Line, Lines, quoted};
use crate::gravity::field::TideSystem;

#[derive(Clone, Copy, PartialEq)]
enum Key {
    /// GRCOF2: coefficients with their span.
    Spanned,
    /// GRCOEF: coefficients of a static field.
    Static,
    /// GRDOTA: rates per year.
    Rate,
}

fn record_key(word: &str) -> Option<Key> {
    let keys = [("GRCOF2", Key::Spanned), ("GRCOEF", Key::Static), ("GRDOTA", Key::Rate)];
    keys.into_iter().find(|(name, _)| word.eq_ignore_ascii_case(name)).map(|(_, key)| key)
}

fn is_record(words: &[&str]) -> bool {
    matches!(words, [key, degree, ..] if record_key(key).is_some() && degree.parse::<u32>().is_ok())
}

pub fn is_mark(line: &str) -> bool {
    let words = Words::of(line);
    match words.as_slice() {
        ["header:"] | ["FIRST", _, "SHM", ..] => true,
        words => is_record(words),
    }
}

pub fn read(lines: &mut Lines, max_degree: Option<usize>) -> Result<Contents> {
    let mut scanner = HeaderScanner::default();
    let mut collector = None;
    let mut variation = Variation::default();
    let mut holds_rates = None;
    while let Some(line) = lines.next_filled()? {
        let words = Words::of(line.text);
        let words = words.as_slice();
        if collector.is_none() && !is_record(words) {
            scanner.scan(&line, words)?;
            continue;
        }
        let header = &mut scanner.header;
        let Some(&first) = words.first() else { continue };
        let Some(key) = record_key(first) else {
            if first.eq_ignore_ascii_case("CMMNT") || first.starts_with('#') {
                continue;
            }
            return Err(line.error(format!("expected a GRCOF2 record, found {}", quoted(first))));
        };
        if header.degree.is_none() {
            let message =
                "the header above gives no maximum degree; a degree-1 table (TN-13) is not a gravity field";
            return Err(line.error(message));
        }
        let collector = collector.get_or_insert_with(|| Collector::new(header.degree, max_degree));
        if key == Key::Spanned && words.len() < 9 {
            return Err(line.error(format!("the record is cut short: it has {} of 9 fields", words.len())));
        }
        let record = Record::parse(&line, &words[1..])?;
        collector.check_last_word(&line, words[words.len() - 1])?;
        // A file of nothing but rates is a rebound model. Among coefficients, rates are their drift.
        if key == Key::Rate && !*holds_rates.get_or_insert(true) {
            let origin = packed_time(&line, words.get(7).unwrap_or(&""))?;
            if !collector.note(&line, &record)? {
                return Err(line.error("this rate comes before its coefficient"));
            }
            if collector.keeps(&record) {
                variation.push(Term { record, shape: Shape::Trend, origin, valid: None });
            }
            continue;
        }
        if key != Key::Rate && *holds_rates.get_or_insert(false) {
            return Err(line.error("coefficients follow rates (GRDOTA); expected them first"));
        }
        if key == Key::Spanned && record.degree >= 2 && header.span.is_none() {
            let span = Span::new(packed_time(&line, words[7])?, packed_time(&line, words[8])?);
            if span.length() <= 0.0 {
                return Err(line.error("the record's span does not end after it starts"));
            }
            header.span = Some(span);
        }
        collector.add(&line, record)?;
    }
    let header = scanner.header;
    let collector =
        collector.ok_or_else(|| Error::in_file(lines.path(), "is cut off: no records follow the header"))?;
    let (field, degree) = collector.finish(lines.path(), header.order)?;
    if header.gm.is_none() || header.radius_m.is_none() {
        return Err(Error::in_file(lines.path(), "its header does not give GM and the radius"));
    }
    Ok(Contents { header, degree, field, variation })
}

#[derive(Default)]
struct HeaderScanner {
    header: Header,
    /// The last YAML key without a value of its own, which a `value` below it belongs to.
    section: String,
}

impl HeaderScanner {
    fn scan(&mut self, line: &Line, words: &[&str]) -> Result<()> {
        let header = &mut self.header;
        match (words.first().map(|key| key.to_ascii_uppercase()).as_deref(), words) {
            (Some("FIRST"), [_, name, ..]) => header.name = Some((*name).to_owned()),
            (Some("EARTH"), [_, gm, radius]) if gm.contains(|c: char| c.is_ascii_digit()) => {
                header.gm = Some(line.float(gm, "GM")?);
                header.radius_m = Some(line.float(radius, "the radius")?);
            }
            (Some("SHM"), [_, degree, order, ..]) if degree.starts_with(|c: char| c.is_ascii_digit()) => {
                header.degree = Some(stated_degree(line, degree)?);
                header.order = Some(stated_degree(line, order)?);
                header.tide_system = tide_system(line.text);
                check_normalisation(line, line.text)?;
            }
            _ => self.scan_yaml(line)?,
        }
        Ok(())
    }

    fn scan_yaml(&mut self, line: &Line) -> Result<()> {
        let Some((key, value)) = line.text.split_once(':') else { return Ok(()) };
        let (key, value) = (key.trim().to_ascii_lowercase(), value.trim().trim_matches(['"', '\'']));
        let header = &mut self.header;
        match (self.section.as_str(), key.as_str()) {
            _ if value.is_empty() => self.section = key,
            ("dimensions", "degree") => header.degree = Some(stated_degree(line, value)?),
            ("dimensions", "order") => header.order = Some(stated_degree(line, value)?),
            ("earth_gravity_param", "value") => header.gm = Some(line.float(value, "GM")?),
            ("mean_equator_radius", "value") => header.radius_m = Some(line.float(value, "the radius")?),
            (_, "product_id") => header.name = Some(value.to_owned()),
            (_, "permanent_tide_flag") => header.tide_system = tide_system(value),
            (_, "normalization") => check_normalisation(line, value)?,
            _ => {}
        }
        Ok(())
    }
}

pub fn stated_degree(line: &Line, word: &str) -> Result<usize> {
    match line.integer(word, "the maximum degree")? {
        degree if degree > MAX_DEGREE => {
            Err(line.error(format!("degree {degree} is above the limit of {MAX_DEGREE}")))
        }
        degree => Ok(degree),
    }
}

fn tide_system(text: &str) -> Option<TideSystem> {
    let text = text.to_ascii_lowercase();
    let words = [("exclusive", TideSystem::TideFree), ("inclusive", TideSystem::ZeroTide)];
    words.into_iter().find(|(word, _)| text.contains(word)).map(|(_, system)| system)
}

pub fn check_normalisation(line: &Line, text: &str) -> Result<()> {
    if text.to_ascii_lowercase().replace(['-', '_'], "").contains("unnormali") {
        return Err(line.error("the coefficients are not normalised; only fully normalised fields are read"));
    }
    Ok(())
}
