//! The parameters of a GROOPS set: from its names file, or from a stated ordering.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::Harmonic;
use crate::error::{Error, Result};
use crate::formats::normals::parameters::coefficient;
use crate::formats::text::Lines;
use crate::gravity::normals::Degrees;
use crate::gravity::system::Parameter;

/// The order of the coefficients in a set that has no names file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Ordering {
    /// C20, C21, S21, C22, S22, C30, ...
    Degreewise,
    /// C20, C30, ..., C21, S21, C31, S31, ...
    Orderwise,
}

impl Ordering {
    /// `None` if no complete range of degrees from 2, 1 or 0 has `count` coefficients.
    pub fn parameters(self, count: usize) -> Option<Vec<Parameter>> {
        let ranges = [2, 1, 0].map(|min| Degrees { min, max: (count + min * min).isqrt().max(min + 1) - 1 });
        let degrees = ranges.into_iter().find(|degrees| degrees.count() == count)?;
        let mut harmonics: Vec<Harmonic> = (0..count).map(|index| degrees.harmonic(index)).collect();
        if self == Self::Orderwise {
            harmonics.sort_by_key(|harmonic| harmonic.order);
        }
        Some(harmonics.into_iter().map(Parameter::Coefficient).collect())
    }
}

/// A name is `object:type:temporal:interval`.
pub(super) fn read(path: &Path, count: usize) -> Result<Vec<Parameter>> {
    let mut lines = Lines::open(path)?;
    let mut names = Vec::with_capacity(count);
    while let Some(line) = lines.next_filled()? {
        let text = line.text.trim();
        let name = match text.strip_prefix('"') {
            Some(rest) => rest.split('"').next(),
            None => text.split('#').next(),
        };
        let name = name.unwrap_or_default().trim();
        // The version line and the count have no colons.
        if let [_, kind, temporal, interval] = name.splitn(4, ':').collect::<Vec<_>>()[..] {
            let harmonic = harmonic(kind).filter(|_| temporal.is_empty());
            let parameter = harmonic.map(coefficient).transpose().map_err(|fault| line.error(fault))?;
            names.push((name.to_owned(), parameter, interval.is_empty()));
        } else if !names.is_empty() && !name.is_empty() {
            return Err(line.error("expected a name as object:type:temporal:interval"));
        }
    }
    if names.len() != count {
        return Err(Error::in_file(
            path,
            format!("lists {} names, but the set has {count} parameters", names.len()),
        ));
    }
    // Beside a field for the whole span, coefficients for parts of it are nuisance parameters.
    let has_whole_span = names.iter().any(|(_, parameter, whole_span)| parameter.is_some() && *whole_span);
    let resolve = |(name, parameter, whole_span): (String, Option<Parameter>, bool)| {
        parameter.filter(|_| whole_span || !has_whole_span).unwrap_or(Parameter::Other(name))
    };
    Ok(names.into_iter().map(resolve).collect())
}

fn harmonic(kind: &str) -> Option<Harmonic> {
    match kind.strip_prefix("sphericalHarmonics.")?.split('_').collect::<Vec<_>>()[..] {
        [letter @ ("c" | "s"), degree, order] => Some(Harmonic {
            degree: degree.parse().ok()?,
            order: order.parse().ok()?,
            cos_sin: if letter == "s" { Sin } else { Cos },
        }),
        _ => None,
    }
}
