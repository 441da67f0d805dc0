//! Finds the centres' versions of each epoch, and refers them to one mean field.

use std::cmp::Reverse;

use tracing::warn;

use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::gravity::corrections::best_overlap;
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::linalg::statistics::median;
use crate::mascon::input::exclusion::Dated;

/// A centre's offset is a mean over the epochs that it shares, so with few of them their noise becomes a step.
/// Fewer than the first number are refused, and fewer than the second are warned of.
const FEWEST_SHARED: usize = 6;
const AMPLE_SHARED: usize = 12;
/// Centres whose usual spans differ by more than this factor do not solve for the same epochs.
const LARGEST_LENGTH_RATIO: f64 = 1.5;

/// One centre's field for an epoch.
pub struct Version {
    pub centre: usize,
    pub field: Field,
}

pub struct Epoch {
    /// As the centre with the most epochs has it.
    pub span: Span,
    /// Never empty.
    pub versions: Vec<Version>,
}

impl Epoch {
    pub fn field_of(&self, centre: usize) -> Option<&Field> {
        self.versions.iter().find(|version| version.centre == centre).map(|version| &version.field)
    }

    pub fn degrees(&self) -> Degrees {
        let field = &self.versions[0].field;
        Degrees { min: field.min_degree, max: field.max_degree }
    }
}

impl Dated for Epoch {
    fn span(&self) -> Span {
        self.span
    }

    fn holds(&self, date: Date) -> bool {
        self.versions.iter().filter_map(|version| version.field.span).any(|span| span.holds(date))
    }
}

/// The epochs of all centres, by mid-point. Two spans are one epoch if each is the other's best overlap.
pub fn pair(series: Vec<Vec<Field>>, names: &[String]) -> Result<Vec<Epoch>> {
    let mut series: Vec<(usize, Vec<Field>)> = series.into_iter().enumerate().collect();
    series.sort_by_key(|(_, fields)| Reverse(fields.len()));
    let usual_days = |spans: &[Span]| median(spans.iter().map(|span| span.length()));
    let mut epochs: Vec<Epoch> = Vec::new();
    for (centre, fields) in series {
        let known: Vec<Span> = epochs.iter().map(|epoch| epoch.span).collect();
        let own: Vec<Span> = fields.iter().filter_map(|field| field.span).collect();
        // A few epochs may all be short of days, so they say nothing of the usual length.
        if let Some((ours, theirs)) = usual_days(&own).zip(usual_days(&known))
            && known.len() >= FEWEST_SHARED
            && ours.max(theirs) > LARGEST_LENGTH_RATIO * ours.min(theirs)
        {
            let reason = format!(
                "the centre {} has epochs of {ours} days, but the others' have {theirs}",
                names[centre]
            );
            return Err(Error::at_key("input.centres", reason));
        }
        for (index, (field, &span)) in fields.into_iter().zip(&own).enumerate() {
            let version = Version { centre, field };
            match best_overlap(span, &known).filter(|&epoch| best_overlap(known[epoch], &own) == Some(index))
            {
                Some(epoch) => epochs[epoch].versions.push(version),
                None => epochs.push(Epoch { span, versions: vec![version] }),
            }
        }
    }
    epochs.sort_by(|a, b| a.span.mid().total_cmp(&b.span.mid()));
    Ok(epochs)
}

/// The centres in an order in which each shares enough epochs with those before it. The first has the most epochs.
pub fn order_of_ties(epochs: &[Epoch], names: &[String]) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = Vec::new();
    loop {
        let own = |centre: usize| epochs.iter().filter(move |epoch| epoch.field_of(centre).is_some());
        let is_tied =
            |epoch: &&Epoch| order.is_empty() || order.iter().any(|&other| epoch.field_of(other).is_some());
        let left = (0..names.len()).filter(|centre| !order.contains(centre));
        let counted = left.map(|centre| (centre, own(centre).filter(is_tied).count()));
        let Some((centre, shared)) = counted.min_by_key(|&(_, shared)| Reverse(shared)) else {
            return Ok(order);
        };
        if !order.is_empty() {
            let others: Vec<&str> = order.iter().map(|&other| names[other].as_str()).collect();
            let count = own(centre).count();
            let finding = format!(
                "the centre {} barely overlaps {}: they share {shared} of its {count} epochs",
                names[centre],
                others.join(" and ")
            );
            let fewest = FEWEST_SHARED.min(epochs.len().div_ceil(2));
            if shared < fewest {
                return Err(Error::at_key(
                    "input.centres",
                    format!("{finding}, and {fewest} are needed to give them one mean"),
                ));
            }
            if shared < AMPLE_SHARED && 2 * shared < count {
                warn!("{finding}, so a step may be left where one takes over from the other");
            }
        }
        order.push(centre);
    }
}

/// Takes from each centre its mean difference from those before it in `order`, so that no step is left where a
/// centre lacks an epoch. The mean is weighted, since one weak month would spoil a plain one.
pub fn remove_offsets(epochs: &mut [Epoch], order: &[usize]) {
    let degrees = epochs[0].degrees();
    for (place, &centre) in order.iter().enumerate().skip(1) {
        let mut offset = Field::zeros(degrees.min, degrees.max, None);
        let mut totals = vec![f64::MIN_POSITIVE; offset.sigmas.len()];
        for epoch in epochs.iter() {
            let earlier = order[..place].iter().find_map(|&other| epoch.field_of(other));
            let Some((own, earlier)) = epoch.field_of(centre).zip(earlier) else { continue };
            for (index, total) in totals.iter_mut().enumerate().skip(degrees.offset()) {
                let weight = (own.sigmas[index].powi(2) + earlier.sigmas[index].powi(2)).recip();
                offset.coefficients[index] +=
                    weight * (own.coefficients[index] - earlier.coefficients[index]);
                *total += weight;
            }
        }
        offset.coefficients.iter_mut().zip(&totals).for_each(|(sum, total)| *sum /= total);
        let versions = epochs.iter_mut().flat_map(|epoch| &mut epoch.versions);
        versions
            .filter(|version| version.centre == centre)
            .for_each(|version| version.field.add_scaled(-1.0, &offset));
    }
}
