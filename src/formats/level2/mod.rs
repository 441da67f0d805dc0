//! From a list of Level-2 files to a series of anomalies in time order.

mod corrections;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use tracing::{info, warn};

pub use self::corrections::{CorrectionFiles, check_lacks_gad, warn_if_filtered, warn_of_mixed_releases};
use super::assumption::assumed;
use super::field_file::FieldFile;
use crate::cluster::Cluster;
use crate::earth::harmonics::count;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::gravity::corrections::{Applied, Baseline, Corrections, match_spans};
use crate::gravity::field::{Field, processing_of};
use crate::gravity::normals::Degrees;
use crate::gravity::processing::Processing;

/// Spans that share this much of the shorter one are the same epoch. Published neighbours share up to two thirds.
const DUPLICATE_OVERLAP: f64 = 0.9;
/// A month missing at each end of a baseline is usual. More moves its mean along the trend.
const BASELINE_SHORTFALL_DAYS: f64 = 70.0;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub fields: Vec<PathBuf>,
    /// By default the highest degree that all files reach.
    pub max_degree: Option<usize>,
    /// An epoch counts if its mid-point is from `start` up to, but not at, `end`.
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// A baseline with dates of its own also takes in files from outside `start` and `end`.
    pub baseline: Baseline,
    pub corrections: CorrectionFiles,
}

/// Anomalies with the same degrees, sorted by mid-point; never empty.
#[derive(Clone, Debug)]
pub struct Series {
    pub fields: Vec<Field>,
    pub spans: Vec<Span>,
    pub applied: Applied,
}

impl Series {
    /// `fields` are some or all of what [`read_solutions`] gives.
    pub fn corrected(mut fields: Vec<Field>, corrections: &Corrections, baseline: Baseline) -> Result<Self> {
        let applied = corrections.apply(&mut fields, baseline)?;
        Ok(Self { spans: fields.iter().filter_map(|field| field.span).collect(), fields, applied })
    }

    pub fn degrees(&self) -> Degrees {
        Degrees { min: self.fields[0].min_degree, max: self.fields[0].max_degree }
    }

    /// Drops the epochs that served the baseline alone, and logs what is left. One must lie in `period`.
    pub fn cut_to(self, period: Span, baseline: Baseline) -> Self {
        let Self { mut fields, mut spans, applied } = self;
        if let Some((wanted, found)) = baseline.span().zip(applied.baseline)
            && wanted.length() - found.overlap(wanted) > BASELINE_SHORTFALL_DAYS
        {
            warn!("the baseline is {wanted}, but its fields cover only {found}");
        }
        fields.retain(|field| field.span.is_some_and(|span| period.contains(span.mid())));
        spans.retain(|span| period.contains(span.mid()));
        info!(
            "{} fields to degree {}, {}",
            spans.len(),
            fields[0].max_degree,
            Span::new(spans[0].start, spans[spans.len() - 1].end)
        );
        let inexact = applied.pairings.iter().filter(|pairing| pairing.epoch != pairing.row).count();
        if inexact > 0 {
            info!(
                "{inexact} table rows were matched by overlap; the result's table_pairings attribute lists them"
            );
        }
        Self { fields, spans, applied }
    }
}

struct Epoch<'a> {
    path: &'a Path,
    span: Span,
    field: Field,
}

/// Collective: ranks and threads share the parsing, and every rank gets the whole series.
/// Degree 0 is dropped. Degree 1 comes from the table; without one it is kept only if every file has it.
pub fn load(settings: &Settings, cluster: &Cluster) -> Result<Series> {
    let fields = cluster.agree(assemble(parse_solutions(settings, cluster)?, settings))?;
    let corrections =
        cluster.agree(settings.corrections.read_for(fields[0].max_degree, &processing_of(&fields)))?;
    let series = Series::corrected(fields, &corrections, settings.baseline)?;
    Ok(series.cut_to(Span::between(settings.start, settings.end), settings.baseline))
}

/// Collective: the uncorrected fields of the period and the baseline, with the same degrees and sorted by
/// mid-point, for a job that weighs them by their sigmas. At least one lies in the period.
pub fn read_solutions(settings: &Settings, cluster: &Cluster) -> Result<Vec<Field>> {
    let epochs = parse_solutions(settings, cluster)?;
    for epoch in epochs.iter().filter(|epoch| epoch.field.sigmas.iter().all(|&sigma| sigma == 0.0)) {
        assumed(epoch.path, "its errors have GRACE's typical spectrum, since it gives no sigmas");
    }
    cluster.agree(assemble(epochs, settings))
}

fn parse_solutions<'a>(settings: &'a Settings, cluster: &Cluster) -> Result<Vec<Epoch<'a>>> {
    parse_shared(&settings.fields, cluster, |path| read_solution(path, settings.max_degree))
}

/// Collective: for each of `spans` the ocean-bottom pressure (GAD) field that overlaps it most, from
/// degree 0 to `max_degree` (by default as far as all files go), with no mean removed.
pub fn load_gad(
    paths: &[PathBuf],
    spans: &[Span],
    max_degree: Option<usize>,
    cluster: &Cluster,
) -> Result<Vec<Field>> {
    let mut epochs = parse_shared(paths, cluster, |path| {
        let file = FieldFile::read(path, max_degree)?;
        let field = dated_field(&file)?;
        match file.dealiasing_product() {
            _ if field.is_whole() => Err(Error::in_file(path, "is a whole gravity field, not a GAD product")),
            Some(other) if other != "GAD" => {
                Err(Error::in_file(path, format!("is a {other} product, not GAD")))
            }
            _ => Ok(Field { min_degree: 0, ..field }),
        }
    })?;
    let matched = sort_distinct(&mut epochs, "").and_then(|()| {
        let candidates: Vec<Span> = epochs.iter().map(|epoch| epoch.span).collect();
        match_spans(spans, &candidates)
            .map_err(|reason| Error::input(format!("the list of GAD files {reason}")))
    });
    let degree = max_degree.or(epochs.iter().map(|epoch| epoch.field.max_degree).min()).unwrap_or(0);
    epochs.iter_mut().for_each(|epoch| epoch.field.resize(degree));
    Ok(cluster.agree(matched)?.into_iter().map(|k| epochs[k].field.clone()).collect())
}

/// Collective: the fields of `paths`, in their order and as they are. Each has a span.
pub fn read_dated(paths: &[PathBuf], max_degree: Option<usize>, cluster: &Cluster) -> Result<Vec<Field>> {
    let epochs = parse_shared(paths, cluster, |path| dated_field(&FieldFile::read(path, max_degree)?))?;
    Ok(epochs.into_iter().map(|epoch| epoch.field).collect())
}

fn dated_field(file: &FieldFile) -> Result<Field> {
    if file.span.is_none() {
        let message =
            "has no dates: it is a static model, or its name should hold them, as in name_2008-04.gfc";
        return Err(Error::in_file(&file.path, message));
    }
    file.field()
}

fn read_solution(path: &Path, max_degree: Option<usize>) -> Result<Field> {
    let file = FieldFile::read(path, max_degree)?;
    if let Some(product) = file.dealiasing_product() {
        let message =
            format!("is a {product} product (a model of atmosphere or ocean), not a GSM gravity solution");
        return Err(Error::in_file(path, message));
    }
    dated_field(&file)
}

/// Each rank reads its share of `paths`; the first bad file in the list is the one reported.
fn parse_shared<'a>(
    paths: &'a [PathBuf],
    cluster: &Cluster,
    read: impl Fn(&Path) -> Result<Field> + Sync,
) -> Result<Vec<Epoch<'a>>> {
    let own: Vec<Result<Field>> =
        paths[cluster.share(paths.len())].par_iter().map(|path| read(path)).collect();
    let own = cluster.agree(own.into_iter().collect::<Result<Vec<Field>>>())?;
    let records: Vec<Processing> = own.iter().map(|field| (*field.processing).clone()).collect();
    let mut records = cluster.all_gather_records(&records).into_iter().flatten();
    let mut packed = Vec::new();
    for field in own {
        let span = field.span.expect("only dated fields are shared");
        packed.extend([field.min_degree as f64, field.max_degree as f64, span.start, span.end]);
        packed.extend(field.coefficients.into_iter().chain(field.sigmas));
    }
    let gathered = cluster.all_gather(&packed);
    let mut rest = gathered.as_slice();
    let mut take = |length: usize| rest.split_off(..length).expect("every file was packed");
    let unpack = |path: &'a PathBuf| {
        let head = take(4);
        let (min_degree, max_degree, span) =
            (head[0] as usize, head[1] as usize, Span::new(head[2], head[3]));
        let (coefficients, sigmas) = (take(count(max_degree)).to_vec(), take(count(max_degree)).to_vec());
        let processing = Arc::new(records.next().unwrap_or_default());
        Epoch {
            path,
            span,
            field: Field { min_degree, max_degree, coefficients, sigmas, span: Some(span), processing },
        }
    };
    Ok(paths.iter().map(unpack).collect())
}

/// Whether two spans are versions of one epoch, as from two releases or centres.
pub fn is_same_epoch(a: Span, b: Span) -> bool {
    a.overlap(b) >= DUPLICATE_OVERLAP * a.length().min(b.length())
}

fn sort_distinct(epochs: &mut [Epoch], advice: &str) -> Result<()> {
    epochs.sort_by(|a, b| a.span.mid().total_cmp(&b.span.mid()));
    match epochs.windows(2).find(|pair| is_same_epoch(pair[0].span, pair[1].span)) {
        Some([first, second]) => Err(Error::in_file(
            second.path,
            format!(
                "is a duplicate: its epoch, {}, is also in {}{advice}",
                second.span,
                first.path.display()
            ),
        )),
        _ => Ok(()),
    }
}

fn assemble(mut epochs: Vec<Epoch>, settings: &Settings) -> Result<Vec<Field>> {
    let period = Span::between(settings.start, settings.end);
    if !epochs.iter().any(|epoch| period.contains(epoch.span.mid())) {
        let all = Span::covering(epochs.iter().map(|epoch| epoch.span));
        let covered =
            all.map_or("there are no files".to_owned(), |span| format!("the files run from {span}"));
        return Err(Error::input(format!("no epoch lies between start and end; {covered}")));
    }
    let in_baseline = |time| settings.baseline.span().is_some_and(|span| span.contains(time));
    epochs.retain(|epoch| period.contains(epoch.span.mid()) || in_baseline(epoch.span.mid()));
    sort_distinct(&mut epochs, ". To combine centres in mascons, list each under [[input.centres]]")?;
    let max_degree = common_degree(&epochs, settings.max_degree)?;
    check_alike(&epochs, settings.baseline)?;
    let min_degree = epochs.iter().map(|epoch| epoch.field.min_degree).fold(1, usize::max);
    let mut fields: Vec<Field> = epochs.into_iter().map(|epoch| epoch.field).collect();
    for field in &mut fields {
        field.resize(max_degree);
        field.drop_below(min_degree);
    }
    Ok(fields)
}

fn common_degree(epochs: &[Epoch], wanted: Option<usize>) -> Result<usize> {
    let lowest = epochs.iter().min_by_key(|epoch| epoch.field.max_degree).expect("there is an epoch");
    match wanted {
        Some(wanted) if wanted < 2 => {
            Err(Error::at_key("max_degree", format!("must be at least 2, not {wanted}")))
        }
        Some(wanted) if wanted > lowest.field.max_degree => {
            let message =
                format!("goes only to degree {}, but max_degree is {wanted}", lowest.field.max_degree);
            Err(Error::in_file(lowest.path, message))
        }
        _ => Ok(lowest.field.max_degree),
    }
}

/// Whole fields and anomalies cannot share a mean, nor fields with and without rebound a trend.
fn check_alike(epochs: &[Epoch], baseline: Baseline) -> Result<()> {
    let (whole, anomalies): (Vec<&Epoch>, Vec<&Epoch>) =
        epochs.iter().partition(|epoch| epoch.field.is_whole());
    if let (Some(whole), Some(anomaly)) = (whole.first(), anomalies.first()) {
        let message = format!("holds anomalies, but {} holds a whole gravity field", whole.path.display());
        return Err(Error::in_file(anomaly.path, message));
    }
    let with_rebound =
        |kept: bool| epochs.iter().find(|epoch| epoch.field.processing.rebound.is_none() == kept);
    if let Some((kept, removed)) = with_rebound(true).zip(with_rebound(false)) {
        let message =
            format!("still holds glacial rebound, which has been removed from {}", removed.path.display());
        return Err(Error::in_file(kept.path, message));
    }
    if baseline == Baseline::None && !whole.is_empty() {
        warn!("there is no baseline, so the Earth's static field stays in the result and counts as water");
    }
    if baseline == Baseline::WholeSpan && epochs.len() == 1 {
        warn!("the only epoch is its own baseline, so the result is zero");
    }
    Ok(())
}
