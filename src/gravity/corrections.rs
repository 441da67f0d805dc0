//! From monthly fields to anomalies: low degrees from tables, glacial rebound and the baseline mean.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::field::{C20, C21, C30, Field, processing_of};
use super::processing::{Processing, UNNAMED_MODEL};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};

/// From this month on GRACE, and then GRACE-FO, had one good accelerometer, which spoils C30
/// (Loomis et al. 2020).
pub fn default_c30_from() -> Date {
    Date::new(2016, 9, 1).expect("a valid date")
}

/// The epochs whose mean is removed. In a config: `true`, `false` or `[start, end]`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Baseline {
    #[default]
    WholeSpan,
    Between(Date, Date),
    None,
}

impl Baseline {
    /// The dates, if the baseline has its own.
    pub fn span(self) -> Option<Span> {
        match self {
            Self::Between(start, end) => Some(Span::from_dates(start, end)),
            _ => None,
        }
    }

    /// Which of `spans` have their mid-point in the baseline: none if there is no baseline.
    pub fn members(self, spans: &[Span]) -> Result<Vec<usize>> {
        let is_member =
            |span: Span| self != Self::None && self.span().is_none_or(|own| own.contains(span.mid()));
        let members: Vec<usize> = (0..spans.len()).filter(|&k| is_member(spans[k])).collect();
        match self.span() {
            Some(span) if members.is_empty() => {
                Err(Error::input(format!("the baseline, {span}, holds no epoch")))
            }
            _ => Ok(members),
        }
    }
}

impl Serialize for Baseline {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Between(start, end) => [start, end].serialize(serializer),
            other => serializer.serialize_bool(*other == Self::WholeSpan),
        }
    }
}

impl<'de> Deserialize<'de> for Baseline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let date = |value: &toml::Value| {
            Date::deserialize(value.clone()).map_err(|cause| de::Error::custom(cause.message()))
        };
        match toml::Value::deserialize(deserializer)? {
            toml::Value::Boolean(true) => Ok(Self::WholeSpan),
            toml::Value::Boolean(false) => Ok(Self::None),
            toml::Value::Array(ends) if ends.len() == 2 => match (date(&ends[0])?, date(&ends[1])?) {
                (start, end) if start < end => Ok(Self::Between(start, end)),
                (start, end) => {
                    Err(de::Error::custom(format!("the end, {end}, is not after the start, {start}")))
                }
            },
            _ => Err(de::Error::custom("expected true, false or two dates, as in [2004-01-01, 2010-01-01]")),
        }
    }
}

/// One coefficient in a table of replacements.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Replacement {
    /// In the order of [`Field::coefficients`].
    pub index: usize,
    pub value: f64,
    pub sigma: f64,
}

/// Coefficients that GRACE measures badly or not at all, by span.
#[derive(Clone, Debug, PartialEq)]
pub struct ReplacementTable {
    /// Names the table in messages.
    pub path: PathBuf,
    pub spans: Vec<Span>,
    pub rows: Vec<Vec<Replacement>>,
}

/// The candidate that overlaps `span` most, provided they share half of the shorter of the two.
/// A few days in common with a neighbouring month are no match.
pub fn best_overlap(span: Span, candidates: &[Span]) -> Option<usize> {
    let merit = |k: usize| (candidates[k].overlap(span), -candidates[k].length());
    let best = (0..candidates.len()).reduce(|best, k| if merit(k) > merit(best) { k } else { best })?;
    (2.0 * merit(best).0 >= span.length().min(candidates[best].length())).then_some(best)
}

/// A candidate for each of `spans`, or a message that lists the spans without one.
pub fn match_spans(spans: &[Span], candidates: &[Span]) -> Result<Vec<usize>, String> {
    let matches: Vec<Option<usize>> = spans.iter().map(|&span| best_overlap(span, candidates)).collect();
    let unmatched: Vec<Span> =
        spans.iter().zip(&matches).filter(|(_, k)| k.is_none()).map(|(&span, _)| span).collect();
    let listed = match unmatched[..] {
        [] => return Ok(matches.into_iter().flatten().collect()),
        [only] => format!("the epoch {only}"),
        [first, .., last] => format!("{} epochs (the first is {first}, the last {last})", unmatched.len()),
    };
    let covered = Span::covering(candidates.iter().copied());
    Err(format!(
        "has nothing for {listed}{}",
        covered.map_or(String::new(), |span| format!("; it runs from {span}"))
    ))
}

impl ReplacementTable {
    fn rows_for(&self, spans: &[Span]) -> Result<Vec<usize>> {
        match_spans(spans, &self.spans).map_err(|reason| {
            Error::in_file(
                &self.path,
                format!("{reason}. Get a newer table, or narrow the dates with start and end"),
            )
        })
    }

    fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn has(&self, index: usize) -> bool {
        self.rows.iter().flatten().any(|replacement| replacement.index == index)
    }
}

/// An epoch and the row of a table that was used for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Pairing {
    pub table: &'static str,
    pub epoch: Span,
    pub row: Span,
}

/// What was done to a series.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Applied {
    pub pairings: Vec<Pairing>,
    /// The date from which C30 was replaced, if it was in any epoch.
    pub c30_from: Option<Date>,
    /// By these corrections, or before the fields were read.
    pub rebound_removed: bool,
    /// From the first to the last epoch of the mean that was removed.
    pub baseline: Option<Span>,
    /// Those epochs, where `apply` removed the mean.
    pub baseline_epochs: Vec<Span>,
    /// What had been done to the fields before, and these corrections. [`Self::record`] adds the baseline.
    pub processing: Processing,
    /// What the table of low degrees added to C20 and C30 in each epoch.
    pub zonal_changes: Vec<(Span, [f64; 2])>,
}

impl Applied {
    /// All that has been done to the series.
    pub fn record(&self) -> Processing {
        let baseline =
            self.baseline.map(|span| span.to_string()).or_else(|| self.processing.baseline.clone());
        Processing { baseline, ..self.processing.clone() }
    }

    /// Global attributes for a result file.
    pub fn attributes(&self) -> Vec<(&'static str, String)> {
        let mut pairings = Vec::new();
        for group in self.pairings.chunk_by(|a, b| a.table == b.table) {
            let inexact: Vec<&Pairing> =
                group.iter().filter(|pairing| pairing.epoch != pairing.row).collect();
            let exact = group.len() - inexact.len();
            pairings.push(format!(
                "{}: {exact} of {} epochs have a row of the same span",
                group[0].table,
                group.len()
            ));
            pairings.extend(
                inexact.iter().map(|Pairing { table, epoch, row }| format!("{table}: {epoch} takes {row}")),
            );
        }
        let or_none = |text: Option<String>| text.unwrap_or_else(|| "none".to_owned());
        let mut attributes = self.record().attributes();
        attributes.extend([
            ("c30_replaced_from", or_none(self.c30_from.map(|date| date.to_string()))),
            ("table_pairings", or_none((!pairings.is_empty()).then(|| pairings.join("\n")))),
        ]);
        attributes
    }
}

#[derive(Clone, Debug)]
pub struct Corrections {
    pub degree1: Option<ReplacementTable>,
    /// C20, and perhaps C30, C21 and S21.
    pub low_degrees: Option<ReplacementTable>,
    /// C30 is replaced in epochs whose mid-point is on or after this date.
    pub c30_from: Date,
    /// Rates per year.
    pub rebound: Option<Field>,
}

impl Corrections {
    /// Turns `fields`, which all have a span and the same degrees, into anomalies. Replaced
    /// coefficients take their table's sigmas. The rebound that is removed is zero at the mean
    /// epoch of the baseline, or of all fields if there is none, so the baseline's mean stays zero.
    pub fn apply(&self, fields: &mut [Field], baseline: Baseline) -> Result<Applied> {
        let spans: Vec<Span> =
            fields.iter().map(|field| field.span.expect("fields of a series have spans")).collect();
        let members = baseline.members(&spans)?;
        let mut applied = Applied { processing: processing_of(&*fields), ..Applied::default() };
        if let Some(table) = &self.low_degrees {
            if !fields.iter().all(Field::is_whole) {
                let message =
                    "holds whole values of C20, which cannot stand in fields that are anomalies already";
                return Err(Error::in_file(&table.path, message));
            }
            let zonals =
                |field: &Field| [C20, C30].map(|index| field.coefficients.get(index).map_or(0.0, |&c| c));
            let before: Vec<[f64; 2]> = fields.iter().map(zonals).collect();
            self.replace("low_degrees", table, fields, &spans, &mut applied)?;
            let changes =
                fields.iter().map(zonals).zip(before).map(|(new, old)| [new[0] - old[0], new[1] - old[1]]);
            applied.zonal_changes = spans.iter().copied().zip(changes).collect();
        }
        if let Some(rates) = &self.rebound {
            let times: Vec<f64> = if members.is_empty() {
                spans.iter().map(|span| span.mid()).collect()
            } else {
                members.iter().map(|&k| spans[k].mid()).collect()
            };
            let origin = times.iter().sum::<f64>() / times.len() as f64;
            for (field, span) in fields.iter_mut().zip(&spans) {
                field.add_scaled(-(span.mid() - origin) / DAYS_PER_YEAR, rates);
            }
        }
        // After the rebound, because the table's degree 1 has had it removed already.
        if let Some(table) = &self.degree1 {
            self.replace("degree1", table, fields, &spans, &mut applied)?;
            fields.iter_mut().for_each(|field| field.min_degree = field.min_degree.min(1));
        }
        remove_mean(fields, &members);
        applied.baseline_epochs = members.iter().map(|&k| spans[k]).collect();
        applied.baseline = Span::covering(applied.baseline_epochs.iter().copied());
        self.note_in(&mut applied);
        let record = Arc::new(applied.record());
        fields.iter_mut().for_each(|field| field.processing = record.clone());
        Ok(applied)
    }

    fn note_in(&self, applied: &mut Applied) {
        let record = &mut applied.processing;
        if let Some(table) = &self.low_degrees {
            let names = [("C20", true), ("C30", applied.c30_from.is_some()), ("C21, S21", table.has(C21))];
            let replaced: Vec<&str> = names.iter().filter(|name| name.1).map(|name| name.0).collect();
            record.low_degrees = Some(format!("{} from {}", replaced.join(", "), table.name()));
            record.lacks_pole_tide_correction &= !table.has(C21);
        }
        if let Some(rates) = &self.rebound {
            record.rebound = Some(rates.processing.rebound.clone().unwrap_or_else(|| UNNAMED_MODEL.into()));
        }
        if let Some(table) = &self.degree1 {
            record.degree1 = Some(table.name());
        }
        applied.rebound_removed = record.rebound.is_some();
    }

    fn replace(
        &self,
        name: &'static str,
        table: &ReplacementTable,
        fields: &mut [Field],
        spans: &[Span],
        applied: &mut Applied,
    ) -> Result<()> {
        let has_c30 = table.has(C30);
        for ((field, &epoch), row) in fields.iter_mut().zip(spans).zip(table.rows_for(spans)?) {
            let wants_c30 = has_c30 && field.max_degree >= 3 && epoch.mid() >= self.c30_from.days();
            if wants_c30 && !table.rows[row].iter().any(|replacement| replacement.index == C30) {
                let message =
                    format!("has no C30 for the epoch {epoch}; set c30_from later than {}", self.c30_from);
                return Err(Error::in_file(&table.path, message));
            }
            for replacement in
                table.rows[row].iter().filter(|replacement| wants_c30 || replacement.index != C30)
            {
                field.coefficients[replacement.index] = replacement.value;
                field.sigmas[replacement.index] = replacement.sigma;
            }
            applied.c30_from = applied.c30_from.or(wants_c30.then_some(self.c30_from));
            applied.pairings.push(Pairing { table: name, epoch, row: table.spans[row] });
        }
        Ok(())
    }
}

/// Subtracts from every field the plain mean of those listed in `members`.
pub fn remove_mean(fields: &mut [Field], members: &[usize]) {
    let Some(&first) = members.first() else { return };
    // Differences from one member are exact, where a sum of whole values would round the anomalies.
    let mut mean = fields[first].clone();
    fields.iter_mut().for_each(|field| field.add_scaled(-1.0, &mean));
    mean.coefficients.fill(0.0);
    members.iter().for_each(|&k| mean.add_scaled(1.0 / members.len() as f64, &fields[k]));
    fields.iter_mut().for_each(|field| field.add_scaled(-1.0, &mean));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gravity::field::C20;

    const WHOLE_C20: f64 = -4.841_695e-4;

    fn years(count: usize) -> Vec<Span> {
        (0..count).map(|k| Span::new(k as f64 * DAYS_PER_YEAR, k as f64 * DAYS_PER_YEAR + 30.0)).collect()
    }

    fn fields(spans: &[Span]) -> Vec<Field> {
        let whole = |&span| {
            let mut field = Field::zeros(2, 3, Some(span));
            field.coefficients[C20] = WHOLE_C20;
            field
        };
        spans.iter().map(whole).collect()
    }

    /// Each coefficient starts at its value and grows by 1e-10 a row.
    fn table(spans: &[Span], starts: &[(usize, f64)]) -> Option<ReplacementTable> {
        let row = |k: usize| {
            let grown = |&(index, start): &(usize, f64)| Replacement {
                index,
                value: start + k as f64 * 1e-10,
                sigma: 3e-11,
            };
            starts.iter().map(grown).collect()
        };
        let rows = (0..spans.len()).map(row).collect();
        Some(ReplacementTable { path: "table".into(), spans: spans.to_vec(), rows })
    }

    fn none() -> Corrections {
        Corrections { degree1: None, low_degrees: None, c30_from: default_c30_from(), rebound: None }
    }

    fn assert_series(fields: &[Field], index: usize, expected: &[f64]) {
        for (field, expected) in fields.iter().zip(expected) {
            assert!((field.coefficients[index] * 1e10 - expected).abs() < 1e-8, "{field:?}");
        }
    }

    #[test]
    fn rebound_leaves_replaced_c20_but_not_degree_1() {
        let spans = years(3);
        let mut rates = Field::zeros(1, 3, None);
        (rates.coefficients[1], rates.coefficients[C20]) = (5e-10, 0.25e-10);
        let corrections = Corrections {
            degree1: table(&spans, &[(1, 0.0)]),
            low_degrees: table(&spans, &[(C20, WHOLE_C20)]),
            rebound: Some(rates),
            ..none()
        };
        let mut fields = fields(&spans);
        corrections.apply(&mut fields, Baseline::WholeSpan).unwrap();
        assert_series(&fields, 1, &[-1.0, 0.0, 1.0]);
        assert_series(&fields, C20, &[-0.75, 0.0, 0.75]);
        assert_eq!((fields[0].min_degree, fields[0].sigmas[C20]), (1, 3e-11));
    }

    #[test]
    fn c30_is_replaced_from_a_date_that_is_recorded() {
        let spans = years(3);
        let corrections = Corrections {
            low_degrees: table(&spans, &[(C20, WHOLE_C20), (C30, 1e-10)]),
            c30_from: Date::new(2003, 1, 1).unwrap(),
            ..none()
        };
        let mut fields = fields(&spans);
        let attributes = corrections.apply(&mut fields, Baseline::None).unwrap().attributes();
        assert_series(&fields, C30, &[0.0, 2.0, 3.0]);
        assert!(attributes.contains(&("c30_replaced_from", "2003-01-01".to_owned())));
    }

    #[test]
    fn rows_are_matched_by_overlap_and_each_inexact_pairing_is_listed() {
        let rows = [Span::new(0.0, 31.0), Span::new(16.0, 46.0), Span::new(59.0, 90.0)];
        assert_eq!(best_overlap(Span::new(18.0, 44.0), &rows), Some(1));
        assert_eq!(best_overlap(Span::new(85.0, 115.0), &rows), None);
        let corrections = Corrections { degree1: table(&rows, &[(1, 0.0)]), ..none() };
        let applied = corrections.apply(&mut fields(&[rows[0], Span::new(60.0, 88.0)]), Baseline::None);
        let (_, listed) = applied.unwrap().attributes().pop().unwrap();
        assert!(listed.ends_with("degree1: 2002-03-02 to 2002-03-30 takes 2002-03-01 to 2002-04-01"));
    }

    #[test]
    fn uncovered_dates_are_named() {
        let spans = years(3);
        let short = Corrections { degree1: table(&spans[..2], &[(1, 0.0)]), ..none() };
        let message = short.apply(&mut fields(&spans), Baseline::None).unwrap_err().message;
        assert!(message.starts_with("table: has nothing for the epoch 2004-01-01"), "{message}");
        let empty = Baseline::Between(Date::new(2002, 6, 1).unwrap(), Date::new(2003, 1, 1).unwrap());
        assert!(none().apply(&mut fields(&spans), empty).unwrap_err().message.contains("holds no epoch"));
    }
}
