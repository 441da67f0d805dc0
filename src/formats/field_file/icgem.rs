//! ICGEM `gfc` files, static or varying with time, in formats 1.0 and 2.0.

use std::collections::{HashMap, HashSet};

use super::contents::{Contents, Header};
use super::records::{Collector, Record, Words, packed_time};
use super::shm::{check_normalisation, stated_degree};
use super::variation::{Shape, Term, Variation};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::file_name::span_in_statement;
use crate::formats::text::{Line, Lines, parse_date, parse_number, quoted};
use crate::formats::version;
use crate::gravity::field::TideSystem;

fn starts_with(word: &str, start: &str) -> bool {
    word.get(..start.len()).is_some_and(|first| first.eq_ignore_ascii_case(start))
}

/// TN-13 and others close their headers with `end_of_header` or the like.
fn is_end_of_head(word: &str) -> bool {
    word.trim_end_matches(['=', '-', '*']).eq_ignore_ascii_case("end_of_head")
}

pub fn is_mark(word: &str) -> bool {
    starts_with(word, "begin_of_head")
        || is_end_of_head(word)
        || word.eq_ignore_ascii_case("earth_gravity_constant")
}

/// How records are laid out.
#[derive(Default)]
struct Layout {
    /// Format 2.0 gives each term the span in which it holds.
    piecewise: bool,
    has_sigmas: Option<bool>,
}

pub fn read(lines: &mut Lines, max_degree: Option<usize>) -> Result<Contents> {
    let (header, layout) = read_header(lines)?;
    let mut body = Body {
        layout,
        collector: Collector::new(header.degree, max_degree),
        variation: Variation::default(),
        origins: HashMap::new(),
        terms: HashSet::new(),
    };
    while let Some(line) = lines.next_filled()? {
        body.read_record(&line)?;
    }
    let (field, degree) = body.collector.finish(lines.path(), None)?;
    Ok(Contents { header, degree, field, variation: body.variation })
}

fn read_header(lines: &mut Lines) -> Result<(Header, Layout)> {
    let path = lines.path().to_owned();
    let (mut header, mut layout) = (Header::default(), Layout::default());
    let (mut start, mut end) = (None, None);
    // Prose may start with a keyword, so a bad value counts only if no good one replaces it.
    let mut faults: Vec<(String, Error)> = Vec::new();
    loop {
        let Some(line) = lines.next_filled()? else {
            return Err(Error::in_file(&path, "is cut off: the header has no end_of_head line"));
        };
        let words = Words::of(line.text);
        let [key, rest @ ..] = words.as_slice() else { continue };
        if is_end_of_head(key) {
            break;
        }
        if starts_with(key, "begin_of_head") {
            // ICGEM's converter writes the span above this line.
            (header, layout) = (Header { span: header.span, ..Header::default() }, Layout::default());
            faults.clear();
        }
        let (key, Some(&value)) = (key.trim_end_matches(':').to_ascii_lowercase(), rest.first()) else {
            continue;
        };
        let time = || parse_date(value).map_err(|reason| line.error(reason));
        let outcome = match key.as_str() {
            "time_coverage_start" => time().map(|time| start = Some(time)),
            "time_coverage_end" => time().map(|time| end = Some(exclusive(time))),
            "format_version" => {
                line.integer::<i32>(value, "format_version").and_then(|found| version::check(&path, found))
            }
            _ => read_keyword(&line, &key, rest, &mut header, &mut layout),
        };
        faults.retain(|(earlier, _)| *earlier != key);
        faults.extend(outcome.err().map(|fault| (key, fault)));
    }
    if let Some((_, fault)) = faults.into_iter().next() {
        return Err(fault);
    }
    if let (Some(start), Some(end)) = (start, end) {
        if end <= start {
            return Err(Error::in_file(&path, "its time_coverage_end is not after its time_coverage_start"));
        }
        header.span = Some(Span::new(start, end));
    }
    let required = [("earth_gravity_constant", header.gm.is_some()), ("radius", header.radius_m.is_some())];
    match required.iter().find(|(_, present)| !present) {
        Some((key, _)) => Err(Error::in_file(&path, format!("its header lacks the keyword {key}"))),
        None => Ok((header, layout)),
    }
}

/// The last second of a day is how some producers write its end.
fn exclusive(end: f64) -> f64 {
    if (end.ceil() - end) * SECONDS_PER_DAY < 1.001 { end.ceil() } else { end }
}

fn read_keyword(
    line: &Line,
    key: &str,
    values: &[&str],
    header: &mut Header,
    layout: &mut Layout,
) -> Result<()> {
    let value = values[0];
    let lower = value.to_ascii_lowercase();
    match key {
        "modelname" | "product_name" => header.name = Some(value.to_owned()),
        "earth_gravity_constant" | "gravity_constant" => header.gm = Some(line.float(value, "GM")?),
        "radius" => header.radius_m = Some(line.float(value, "the radius")?),
        "max_degree" => header.degree = Some(stated_degree(line, value)?),
        "norm" => check_normalisation(line, value)?,
        "errors" => layout.has_sigmas = Some(lower != "no"),
        "format" => layout.piecewise |= lower.starts_with("icgem2"),
        "time_period" | "time_period_of_data" => header.span = span_in_statement(&values.join(" ")),
        "product_type" if lower != "gravity_field" => {
            return Err(line.error(format!("the product is {}, not a gravity_field", quoted(value))));
        }
        "tide_system" => {
            header.tide_system = match lower.split(['_', '-']).collect::<Vec<_>>()[..] {
                ["zero", ..] => Some(TideSystem::ZeroTide),
                ["tide", "free"] | ["tide"] => Some(TideSystem::TideFree),
                ["mean", ..] => Some(TideSystem::MeanTide),
                ["unknown"] => None,
                _ => return Err(line.error(format!("unknown tide system {}", quoted(value)))),
            }
        }
        _ => {}
    }
    Ok(())
}

struct Body {
    layout: Layout,
    collector: Collector,
    variation: Variation,
    /// The time of the last `gfct` record of each degree and order.
    origins: HashMap<(usize, usize), f64>,
    /// Degree, order, key, origin and period of each term so far.
    terms: HashSet<(usize, usize, &'static str, u64, u64)>,
}

impl Body {
    fn read_record(&mut self, line: &Line) -> Result<()> {
        let words = Words::of(line.text);
        let [word, words @ ..] = words.as_slice() else { return Ok(()) };
        if word.starts_with('#') || word.eq_ignore_ascii_case("cmmnt") {
            return Ok(());
        }
        let keys = ["gfc", "gfct", "trnd", "dot", "acos", "asin"];
        let Some(key) = keys.into_iter().find(|key| word.eq_ignore_ascii_case(key)) else {
            return Err(line.error(format!(
                "unknown record key {}; expected one of {}",
                quoted(word),
                keys.join(", ")
            )));
        };
        // The format allows a comment after the numbers.
        let is_comment = |word: &&str| {
            parse_number(word).is_none() && word.starts_with(|c: char| c.is_alphabetic() || c == '#')
        };
        let numbers = words.iter().skip(4).position(is_comment).map_or(words.len(), |extra| extra + 4);
        let time_fields = match (key, self.layout.piecewise) {
            ("gfc", _) | ("trnd" | "dot", false) => 0,
            (_, false) => 1,
            ("acos" | "asin", true) => 3,
            (_, true) => 2,
        };
        let (values, times) = words[..numbers].split_at(numbers.saturating_sub(time_fields));
        let expected: &[usize] = match self.layout.has_sigmas {
            Some(true) => &[6, 8],
            _ => &[4, 6, 8],
        };
        if !expected.contains(&values.len()) {
            let needed = expected[0] + time_fields;
            return Err(
                line.error(format!("a {key} record needs {needed} numbers in this file, but has {numbers}"))
            );
        }
        let record = Record::parse(line, values)?;
        if key == "gfc" {
            self.collector.check_last_word(line, values[values.len() - 1])?;
            return self.collector.add(line, record);
        }
        self.add_term(line, if key == "dot" { "trnd" } else { key }, record, times)
    }

    fn add_term(&mut self, line: &Line, key: &'static str, record: Record, times: &[&str]) -> Result<()> {
        let (degree, order) = (record.degree, record.order);
        let known_origin = self.origins.get(&(degree, order)).copied();
        let origin = if key == "gfct" || self.layout.piecewise {
            packed_time(line, times[0])?
        } else {
            known_origin
                .ok_or_else(|| line.error(format!("this {key} record has no gfct record before it")))?
        };
        let valid =
            if self.layout.piecewise { Some(Span::new(origin, packed_time(line, times[1])?)) } else { None };
        let period =
            if key.starts_with('a') { line.float(times[times.len() - 1], "the period")? } else { 1.0 };
        if period < 1e-6 {
            return Err(line.error("the period must be positive"));
        }
        let shape = match key {
            "gfct" => Shape::Value,
            "trnd" => Shape::Trend,
            "acos" => Shape::Cosine(period),
            _ => Shape::Sine(period),
        };
        let was_seen = self.collector.note(line, &record)?;
        let repeats_static = key == "gfct" && was_seen && known_origin.is_none();
        if repeats_static || !self.terms.insert((degree, order, key, origin.to_bits(), period.to_bits())) {
            return Err(line.error(format!("degree {degree}, order {order} is given twice")));
        }
        if key == "gfct" {
            self.origins.insert((degree, order), origin);
        }
        if self.collector.keeps(&record) {
            self.variation.push(Term { record, shape, origin, valid });
        }
        Ok(())
    }
}
