//! A series of files of normal equations, in time order and referred to one field.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cut::cut_to;
use super::epoch_length::EpochLength;
use super::parameters::MIN_DEGREE;
use super::spans::SpanTable;
use super::{Description, Format, NormalsOptions, Unknowns, describe, groops, packed};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::field_file::FieldFile;
use crate::formats::provenance;
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::processing::Processing;
use crate::gravity::system::{Cut, Parameter, System};
use crate::linalg::dense::add_scaled;
use crate::linalg::packed::triangle;

/// Two files whose spans differ by less than this many days at both ends are for one epoch.
const SAME_EPOCH_DAYS: f64 = 0.01;
/// Arcs may reach this far over midnight.
const OVERHANG_DAYS: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Epoch {
    pub span: Span,
    /// For a sum, the first of its files.
    pub file: Description,
    /// The epochs of which this is the sum; empty for a single file.
    parts: Vec<Epoch>,
}

impl Epoch {
    /// Every file that it is read from.
    pub fn files(&self) -> Vec<PathBuf> {
        if self.parts.is_empty() {
            self.file.files()
        } else {
            self.parts.iter().flat_map(Self::files).collect()
        }
    }
}

#[derive(Clone, Debug)]
pub struct NormalsSet {
    /// The epochs are sorted by their mid-points.
    pub epochs: Vec<Epoch>,
    /// From 2 to the degree asked for, or to the files' highest if that is lower.
    pub degrees: Degrees,
    /// The a-priori field of all that [`Self::read`] returns: the one in the options, taken at the
    /// first epoch if it varies, else the first file's.
    pub reference: Vec<f64>,
    /// False if every file holds increments to a field that nobody named. `reference` is then zero.
    pub(super) has_reference: bool,
    given: Option<Arc<FieldFile>>,
    cut: Cut,
}

impl NormalsSet {
    /// Reads no matrix. Several files of one GROOPS set count once.
    pub fn open(paths: &[PathBuf], options: &NormalsOptions) -> Result<Self> {
        let epochs = epochs(paths, options)?;
        let highest = epochs.iter().map(|epoch| epoch.file.degrees.max).max().unwrap_or(MIN_DEGREE);
        let max = options.max_degree.map_or(highest, |wanted| wanted.clamp(MIN_DEGREE, highest));
        let degrees = Degrees { min: MIN_DEGREE, max };
        let given = options
            .apriori
            .as_deref()
            .map(|path| FieldFile::read(path, Some(max)).map(Arc::new))
            .transpose()?;
        let reference = match &given {
            Some(file) => Some(given_reference(file, degrees, epochs[0].span)?),
            None => own_reference(&epochs, degrees)?,
        };
        let has_reference = reference.is_some();
        let reference = reference.unwrap_or_else(|| vec![0.0; degrees.count()]);
        Ok(Self { epochs, degrees, reference, has_reference, given, cut: options.cut })
    }

    /// Makes one epoch of all whose mid-points share a window, with the span that they cover. Windows of so many
    /// days are counted from `origin`.
    pub fn sum_into(&mut self, length: EpochLength, origin: f64) -> Result<()> {
        let window = |epoch: &Epoch| length.window(epoch.span.mid(), origin);
        if let Some(long) =
            self.epochs.iter().find(|epoch| epoch.span.length() > window(epoch).length() + OVERHANG_DAYS)
        {
            return Err(Error::in_file(
                &long.file.path,
                format!("its span, {}, is longer than an epoch", long.span),
            ));
        }
        let mut sums: Vec<Epoch> = Vec::new();
        for part in std::mem::take(&mut self.epochs) {
            match sums.last_mut().filter(|sum| window(&sum.parts[0]) == window(&part)) {
                Some(sum) if sum.span.overlap(part.span) > OVERHANG_DAYS => {
                    let message = format!(
                        "its span, {}, overlaps another file's, so their data would count twice",
                        part.span
                    );
                    return Err(Error::in_file(&part.file.path, message));
                }
                Some(sum) => {
                    sum.span =
                        Span::new(sum.span.start.min(part.span.start), sum.span.end.max(part.span.end));
                    sum.parts.push(part);
                }
                None => sums.push(Epoch { span: part.span, file: part.file.clone(), parts: vec![part] }),
            }
        }
        self.epochs = sums;
        Ok(())
    }

    pub fn spans(&self) -> Vec<Span> {
        self.epochs.iter().map(|epoch| epoch.span).collect()
    }

    /// What the names of the files tell of their centre, release and filter.
    pub fn processing(&self) -> Processing {
        let record = |epoch: &Epoch| provenance::of_names(&[&provenance::file_name(&epoch.file.path)]);
        Processing::merged(&Vec::from_iter(self.epochs.iter().map(record)))
    }

    /// Every file that the epochs are read from.
    pub fn files(&self) -> Vec<PathBuf> {
        self.epochs.iter().flat_map(Epoch::files).collect()
    }

    /// For a caller that removes no baseline: says so if the results will be relative to something unexpected.
    pub fn reference_warning(&self) -> Option<String> {
        let first = &self.epochs[0].file;
        (self.given.is_none() && first.reference_is_estimate).then(|| {
            let path = first.path.display();
            format!("{path} has no a-priori field, so results are relative to its own estimate; give one as `apriori`")
        })
    }

    /// The most that one call of [`Self::read`] holds at a time: the file's matrix, a square copy and the result.
    pub fn bytes_to_read(&self) -> u64 {
        let all = self.epochs.iter().flat_map(|epoch| epoch.parts.iter().chain([epoch]));
        let largest = all.map(|epoch| epoch.file.parameters.len()).max().unwrap_or(0);
        let held = 1 + usize::from(self.epochs.iter().any(|epoch| epoch.parts.len() > 1));
        8 * (held * triangle(largest) + largest * largest + triangle(self.degrees.count())) as u64
    }

    /// One epoch's equations for `x − reference`, checked to be finite and positive semi-definite.
    pub fn read(&self, index: usize) -> Result<Normals> {
        let epoch = &self.epochs[index];
        let mut normals =
            if epoch.parts.is_empty() { self.read_file(epoch, self.degrees)? } else { self.read_sum(epoch)? };
        normals.move_to(&self.reference);
        Ok(normals)
    }

    /// About the file's own a-priori field. `degrees` may go higher than the set's.
    fn read_file(&self, Epoch { span, file, .. }: &Epoch, degrees: Degrees) -> Result<Normals> {
        let mut normals =
            file.read(*span, degrees, self.cut).map_err(|error| error.context(format!("epoch {span}")))?;
        if let Some(given) = self.given.as_ref().filter(|_| !file.has_apriori()) {
            let wanted = given_reference(given, self.degrees, *span)?;
            normals.apriori[..wanted.len()].copy_from_slice(&wanted);
        }
        Ok(normals)
    }

    /// The unknown is the epoch's mean field, from which each day departs as its forward model says. Higher degrees
    /// are eliminated from the sum, since eliminating them from each day would let them change from day to day.
    fn read_sum(&self, Epoch { span, parts, .. }: &Epoch) -> Result<Normals> {
        let of_files = parts.iter().map(|part| part.file.degrees.max).filter(|_| self.cut == Cut::Eliminate);
        let degrees = Degrees { max: of_files.fold(self.degrees.max, usize::max), ..self.degrees };
        let models = parts.iter().map(|part| part.file.forward_model(degrees)).collect::<Result<Vec<_>>>()?;
        let mut mean_model = vec![0.0; degrees.count()];
        models.iter().for_each(|model| add_scaled(&mut mean_model, 1.0 / models.len() as f64, model));
        // One of the highest degree comes first, since the others are moved to its a-priori field.
        let mut days = Vec::from_iter(parts.iter().zip(models));
        days.sort_by_key(|(part, _)| Reverse(part.file.degrees.max));
        let mut days = days.into_iter().map(|(part, mut departure)| {
            let mut normals = self.read_file(part, degrees)?;
            add_scaled(&mut departure, -1.0, &mean_model);
            add_scaled(&mut normals.apriori, -1.0, &departure);
            Ok(normals)
        });
        let mut sum: Normals = days.next().expect("a sum has a part")?;
        for day in days {
            let mut day: Normals = day?;
            day.move_to(&sum.apriori);
            add_scaled(sum.matrix.values_mut(), 1.0, day.matrix.values());
            add_scaled(&mut sum.right_side, 1.0, &day.right_side);
        }
        let Normals { matrix, right_side, apriori, .. } = sum;
        let parameters =
            (0..degrees.count()).map(|index| Parameter::Coefficient(degrees.harmonic(index))).collect();
        let system = System { parameters, matrix, right_side, apriori, checked: true };
        cut_to(system, *span, self.degrees, self.cut).map_err(|error| error.context(format!("epoch {span}")))
    }

    /// The epoch's file name with `.h5` in place of its endings.
    pub fn converted_name(&self, index: usize) -> PathBuf {
        let mut stem = groops::stem(&self.epochs[index].file.path);
        if stem.extension().is_some_and(|ending| {
            ["snx", "sinex", "h5", "zip"].iter().any(|known| ending.eq_ignore_ascii_case(known))
        }) {
            stem.set_extension("");
        }
        crate::formats::atomic::with_suffix(stem.file_name().unwrap_or_default().as_ref(), ".h5")
    }

    /// Writes one epoch as packed HDF5.
    pub fn convert(&self, index: usize, output: &Path) -> Result<()> {
        let unknowns = if self.has_reference { Unknowns::Coefficients } else { Unknowns::Increments };
        packed::write(output, &self.read(index)?, unknowns)
    }
}

fn epochs(paths: &[PathBuf], options: &NormalsOptions) -> Result<Vec<Epoch>> {
    let table = options.spans.as_deref().map(SpanTable::read).transpose()?;
    let mut sets = HashSet::new();
    let mut epochs: Vec<Epoch> = Vec::new();
    for path in paths {
        if sets.contains(path) {
            continue;
        }
        let mut file = describe(path, options)?;
        // Years of daily files would otherwise hold thousands of equal lists.
        if let Some(last) = epochs.last().filter(|last| last.file.parameters == file.parameters) {
            file.parameters = last.file.parameters.clone();
        }
        if matches!(file.format, Format::Groops(_)) {
            let is_new = !sets.contains(&file.path);
            sets.extend(file.files());
            if !is_new {
                continue;
            }
        }
        let listed = table.as_ref().map(|table| table.find(&file.path)).transpose()?.flatten();
        let span = match listed.or(file.span) {
            Some(span) if span.length() > 0.0 => span,
            found => {
                let fault = found.map_or("neither it nor its name gives its dates".into(), |span| {
                    format!("its span, {span}, is empty")
                });
                return Err(Error::in_file(
                    path,
                    format!("{fault}; list it in a `spans` CSV of file, start, end"),
                ));
            }
        };
        if options.period.is_none_or(|period| period.contains(span.mid())) {
            epochs.push(Epoch { span, file, parts: Vec::new() });
        }
    }
    if epochs.is_empty() {
        return Err(Error::input(format!(
            "none of the {} files of normal equations lies between start and end",
            paths.len()
        )));
    }
    epochs.sort_by(|first, second| first.span.mid().total_cmp(&second.span.mid()));
    for (first, second) in epochs.iter().zip(&epochs[1..]) {
        let (a, b) = (first.span, second.span);
        if (a.start - b.start).abs().max((a.end - b.end).abs()) < SAME_EPOCH_DAYS {
            let message = format!("duplicate epoch: {a} is also the span of {}", first.file.path.display());
            return Err(Error::in_file(&second.file.path, message));
        }
    }
    Ok(epochs)
}

fn given_reference(file: &FieldFile, degrees: Degrees, span: Span) -> Result<Vec<f64>> {
    let field = file.at(span.mid())?;
    if field.max_degree < degrees.max {
        let message = format!(
            "ends at degree {}, but as `apriori` it is needed to degree {}",
            field.max_degree, degrees.max
        );
        return Err(Error::in_file(&file.path, message));
    }
    Ok(field.coefficients[degrees.offset()..][..degrees.count()].to_vec())
}

/// Each coefficient from the first file that has it.
fn own_reference(epochs: &[Epoch], degrees: Degrees) -> Result<Option<Vec<f64>>> {
    let with =
        |wanted: bool| epochs.iter().map(|epoch| &epoch.file).find(|file| file.has_apriori() == wanted);
    match (with(true), with(false)) {
        (None, _) => return Ok(None),
        (Some(full), Some(increments)) => {
            let message = format!(
                "holds increments to a field that it does not name, and {} holds full values; give that field as `apriori`",
                full.path.display()
            );
            return Err(Error::in_file(&increments.path, message));
        }
        (Some(_), None) => {}
    }
    let mut reference = vec![0.0; degrees.count()];
    for field in epochs.iter().rev().filter_map(|epoch| epoch.file.reference_field()) {
        for (slot, value) in
            reference.iter_mut().zip(&field[degrees.offset()..]).filter(|pair| !pair.1.is_nan())
        {
            *slot = *value;
        }
    }
    Ok(Some(reference))
}
