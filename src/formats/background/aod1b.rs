//! One text file of GFZ's AOD1B: a day of the non-tidal atmosphere and ocean, or one wave of their tides.
//!
//! A header of `KEY : value` lines ends with `END OF HEADER`. Each set of coefficients then starts with a line
//! such as `DATA SET 03:  16471 COEFFICIENTS FOR 2008-07-03 00:00:00 OF TYPE glo`, where a tide has no time.

use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::field_file::{Collector, Record, Words};
use crate::formats::text::{Line, Lines, non_data, quoted};
use crate::gravity::field::Conventions;

const SET_MARK: &str = "DATA SET";
/// The type of the sets that hold the sum of the atmosphere and the ocean.
pub const ATMOSPHERE_AND_OCEAN: &str = "glo";

pub fn is_head(head: &str) -> bool {
    let lines = || head.lines().map(squeezed);
    lines().any(|line| line.starts_with("FILE TYPE IPAOD1B"))
        || lines().any(|line| line.starts_with(SET_MARK) && line.contains(" COEFFICIENTS "))
}

/// In capitals, with single blanks between the words.
fn squeezed(text: &str) -> String {
    text.split_ascii_whitespace().collect::<Vec<_>>().join(" ").to_ascii_uppercase()
}

#[derive(Debug)]
pub struct Header {
    pub conventions: Conventions,
    pub degree: Option<usize>,
    /// The name of the wave, such as `S1`, in a file of tides.
    pub wave: Option<String>,
    /// The file holds the ocean's response to a tide of the air.
    pub is_ocean: bool,
}

/// The line that starts a set.
#[derive(Debug)]
pub struct SetTitle {
    /// In days since 2002-01-01.
    pub time: Option<f64>,
    /// `atm`, `ocn`, `glo` or `oba`; for a tide, `cos` or `sin`.
    pub kind: String,
}

impl SetTitle {
    fn parse(line: &Line) -> Result<Self> {
        let text = squeezed(line.text);
        let expected =
            || line.error("expected DATA SET nn: n COEFFICIENTS FOR yyyy-mm-dd hh:mm:ss OF TYPE name");
        let (before, kind) = text.split_once(" OF TYPE ").ok_or_else(expected)?;
        let time = |stamp: &str| {
            let (date, clock) = stamp.split_once(' ')?;
            let parts: Vec<u8> = clock.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
            let [hours @ 0..24, minutes @ 0..60, 0] = parts[..] else { return None };
            Some(date.parse::<Date>().ok()?.days() + (f64::from(hours) + f64::from(minutes) / 60.0) / 24.0)
        };
        let time =
            before.split_once(" FOR ").map(|(_, stamp)| time(stamp).ok_or_else(expected)).transpose()?;
        Ok(Self { time, kind: kind.to_ascii_lowercase() })
    }
}

/// Goes through a file's sets in turn. Those whose coefficients are not asked for are not parsed.
pub struct Reader {
    lines: Lines,
    pub header: Header,
    /// The title at which the last set ended.
    pending: Option<SetTitle>,
}

impl Reader {
    pub fn new(mut lines: Lines) -> Result<Self> {
        let head = lines.head()?;
        if !is_head(&head) {
            return Err(Error::in_file(lines.path(), non_data(&head).unwrap_or("is not an AOD1B file")));
        }
        Ok(Self { header: read_header(&mut lines)?, lines, pending: None })
    }

    pub fn next_set(&mut self) -> Result<Option<SetTitle>> {
        if self.pending.is_none() {
            self.until_title(|_| Ok(()))?;
        }
        Ok(self.pending.take())
    }

    /// The set whose title was read last, from degree 0, for the reference GM and radius.
    pub fn coefficients(&mut self, max_degree: usize) -> Result<Vec<f64>> {
        let mut collector = Collector::new(self.header.degree, Some(max_degree));
        self.until_title(|line| {
            let words = Words::of(line.text);
            collector.check_last_word(line, words.as_slice().last().copied().unwrap_or_default())?;
            collector.add(line, Record::parse(line, words.as_slice())?)
        })?;
        let (mut field, _) = collector.finish(self.lines.path(), None)?;
        self.header.conventions.convert(&mut field);
        Ok(field.coefficients)
    }

    fn until_title(&mut self, mut row: impl FnMut(&Line) -> Result<()>) -> Result<()> {
        while let Some(line) = self.lines.next_filled()? {
            if line.text.trim_ascii_start().starts_with(['D', 'd']) {
                self.pending = Some(SetTitle::parse(&line)?);
                break;
            }
            row(&line)?;
        }
        Ok(())
    }
}

fn read_header(lines: &mut Lines) -> Result<Header> {
    let mut header =
        Header { conventions: Conventions::REFERENCE, degree: None, wave: None, is_ocean: false };
    while let Some(line) = lines.next_filled()? {
        let text = squeezed(line.text);
        if text.starts_with("END OF HEADER") {
            return Ok(header);
        }
        let Some((key, value)) = text.split_once(':').map(|(key, value)| (key, value.trim())) else {
            continue;
        };
        let earthlike = |name: &str, usual: f64| match line.float(value, name)? {
            stated if (stated / usual - 1.0).abs() < 0.01 => Ok(stated),
            stated => Err(line.error(format!("{name} is {stated:e}, which is not the Earth's"))),
        };
        if key.starts_with("CONSTANT GM") {
            header.conventions.gm = earthlike("GM", Conventions::REFERENCE.gm)?;
        } else if key.starts_with("CONSTANT A ") {
            header.conventions.radius_m = earthlike("the radius", Conventions::REFERENCE.radius_m)?;
        } else if key.starts_with("MAXIMUM DEGREE") {
            header.degree = Some(line.integer::<u16>(value, "the maximum degree")?.into());
        } else if key.starts_with("PARTIAL TIDE") {
            header.wave = Some(value.to_owned());
        } else if key.starts_with("PRESSURE TYPE") {
            header.is_ocean = value == "OCN";
        } else if key.contains("NORMALIZED") && value != "YES" {
            return Err(line.error(format!("expected normalised coefficients, found {}", quoted(value))));
        }
    }
    Err(Error::in_file(lines.path(), "is cut off: it has no END OF HEADER line"))
}
