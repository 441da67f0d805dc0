//! Earth orientation as the IERS publishes it: the series 14 C04 and 20 C04, and finals2000A.

use std::ops::Range;
use std::path::Path;

use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::field_file::Words;
use crate::formats::text::{Line, Lines, is_comment, non_data, parse_number};
use crate::orbit::earth_orientation::{DailyOrientation, EarthOrientation};
use crate::orbit::time_scales::ORIGIN_MJD;

const NAMES: [&str; 5] = ["x", "y", "UT1-UTC", "dX", "dY"];
/// The columns of finals2000A that hold the values of Bulletin A, and the final ones of Bulletin B.
const RAPID: [Range<usize>; 5] = [18..27, 37..46, 58..68, 97..106, 116..125];
const FINAL: [Range<usize>; 5] = [134..144, 144..154, 154..165, 165..175, 175..185];
/// The columns that mark the pole and UT1 as observed, `I`, or as predicted, `P`.
const FLAGS: [usize; 2] = [16, 57];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    C04Of2014,
    C04Of2020,
    Finals,
}

impl Layout {
    pub fn recognise(head: &str) -> Option<Self> {
        head.lines().find_map(Self::of_row)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::C04Of2014 => "IERS 14 C04",
            Self::C04Of2020 => "IERS 20 C04",
            Self::Finals => "IERS finals2000A",
        }
    }

    /// A row starts with a date and the same day's modified Julian date.
    fn of_row(text: &str) -> Option<Self> {
        let words = Words::of(text);
        let is_c04 =
            |layout: &Self| layout.c04_day(words.as_slice()).is_some() && words.as_slice().len() > 10;
        let is_finals = || finals_day(&finals_row(text)?).map(|_| Self::Finals);
        [Self::C04Of2014, Self::C04Of2020].into_iter().find(is_c04).or_else(is_finals)
    }

    fn c04_day(self, words: &[&str]) -> Option<Date> {
        let [year, month, day, rest @ ..] = words else { return None };
        let date = Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?)?;
        let mjd = parse_number(rest.get(usize::from(self == Self::C04Of2020))?)?;
        (mjd.floor() == ORIGIN_MJD + date.days()).then_some(date)
    }

    /// `None` where the observed values have ended.
    fn read_row(self, line: &Line) -> Result<Option<(Date, DailyOrientation)>> {
        let undated = || line.error("expected a date and its modified Julian date at the start of the row");
        if self == Self::Finals {
            let row = finals_row(line.text).ok_or_else(undated)?;
            let day = finals_day(&row).ok_or_else(undated)?;
            return Ok(finals_values(line, &row)?.map(|values| (day, values)));
        }
        let words = Words::of(line.text);
        let (words, mut values) = (words.as_slice(), [0.0; 5]);
        let day = self.c04_day(words).ok_or_else(undated)?;
        if words.len() <= 10 {
            return Err(line.error("the row is cut short"));
        }
        if self == Self::C04Of2020 && parse_number(words[3]) != Some(0.0) {
            return Err(line.error("the values are not for 0h UTC; use the file eopc04.1962-now"));
        }
        let columns = if self == Self::C04Of2020 { [5, 6, 7, 8, 9] } else { [4, 5, 6, 8, 9] };
        for place in 0..5 {
            values[place] = line.float(words[columns[place]], NAMES[place])?;
        }
        Ok(Some((day, values)))
    }
}

/// The row in its own columns, even if an editor has changed the blanks before it. The MJD's point is the 13th.
fn finals_row(text: &str) -> Option<String> {
    let (text, point) = (text.trim(), text.trim().find('.')?);
    (text.is_ascii() && point <= 12).then(|| " ".repeat(12 - point) + text)
}

fn finals_day(row: &str) -> Option<Date> {
    let part = |columns: Range<usize>| row.get(columns)?.trim().parse::<u32>().ok();
    let date = Date::from_days(parse_number(row.get(7..15)?)? - ORIGIN_MJD);
    let expected = (date.year().unsigned_abs() % 100, date.month(), date.day());
    ((part(0..2)?, part(2..4)?, part(4..6)?) == expected).then_some(date)
}

fn finals_values(line: &Line, row: &str) -> Result<Option<DailyOrientation>> {
    match FLAGS.map(|column| row.as_bytes().get(column).copied()) {
        [Some(b'I'), Some(b'I')] => {}
        [None | Some(b'P'), _] | [_, Some(b'P')] => return Ok(None),
        _ => return Err(line.error("expected the flag I or P in columns 17 and 58")),
    }
    let columns = if row.len() >= FINAL[4].end { FINAL } else { RAPID };
    let mut values = [0.0; 5];
    for (place, columns) in columns.into_iter().enumerate() {
        let field = row.get(columns).ok_or_else(|| line.error("the row is cut short"))?;
        // The celestial pole's offsets are in milliarcseconds.
        values[place] = line.float(field, NAMES[place])? * if place < 3 { 1.0 } else { 1e-3 };
    }
    Ok(Some(values))
}

/// Predicted days are left out: their UT1 can be off by a millisecond, which is half a metre at the satellites.
pub fn read(path: &Path) -> Result<EarthOrientation> {
    let mut lines = Lines::open(path)?;
    let head = lines.head()?;
    let expected = "is not Earth orientation: expected the IERS's 14 C04, 20 C04 or finals2000A as text";
    let layout =
        Layout::recognise(&head).ok_or_else(|| Error::in_file(path, non_data(&head).unwrap_or(expected)))?;
    let (mut first_day, mut days) = (None, Vec::new());
    while let Some(line) = lines.next_filled()? {
        if is_comment(line.text) || (days.is_empty() && Layout::of_row(line.text).is_none()) {
            continue;
        }
        let Some((day, values)) = layout.read_row(&line)? else { break };
        let due = first_day.get_or_insert(day).plus_days(days.len() as i64);
        if day != due {
            return Err(
                line.error(format!("expected {due}, found {day}; every day must be there once, in order"))
            );
        }
        check_sizes(&line, day, values)?;
        days.push(values);
    }
    match first_day {
        Some(first_day) if days.len() > 1 => {
            Ok(EarthOrientation { path: path.to_owned(), first_day, days, adds_tidal_terms: true })
        }
        _ => Err(Error::in_file(path, "holds fewer than two days of observed Earth orientation")),
    }
}

fn check_sizes(line: &Line, day: Date, values: DailyOrientation) -> Result<()> {
    if let Some(place) = values.iter().position(|value| value.abs() > 1.0) {
        return Err(
            line.error(format!("{} is {}, which the Earth never reaches", NAMES[place], values[place]))
        );
    }
    // Since then the nutation of 2000 has been right to 2 mas, and that of 1980 wrong by over 20.
    if day.year() >= 1996 && values[3].hypot(values[4]) > 0.01 {
        return Err(line.error(
            "the celestial pole's offsets are too large for dX and dY, so they belong to the nutation of 1980; \
             use the file for IAU 2000",
        ));
    }
    Ok(())
}
