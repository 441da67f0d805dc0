//! Files of normal equations, whatever their format: a cheap description, and the equations themselves.

mod cut;
mod epoch_length;
mod groops;
mod header;
mod packed;
mod parameters;
mod series;
mod sinex;
mod spans;
mod stated;

use std::collections::HashSet;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::epoch_length::EpochLength;
pub use self::groops::Ordering;
pub use self::packed::{FORWARD_MODEL, Unknowns, write as write_packed, write_with as write_packed_with};
use self::parameters::{MIN_DEGREE, coefficients};
pub use self::series::{Epoch, NormalsSet};
pub use self::stated::StatedConstants;
use super::assumption::assumed;
use super::file_name::span_in_file_name;
use super::hdf5_file::is_hdf5;
use super::text;
use crate::earth::harmonics::{self, Harmonic};
use crate::earth::time::Span;
use crate::error::{Error, InFile, Result};
use crate::gravity::field::{C20, Conventions, is_whole_c20};
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::system::{Cut, Parameter};

/// What the files do not say, and what is wanted of them.
#[derive(Clone, Debug, Default)]
pub struct NormalsOptions {
    /// `None` keeps every degree of the files.
    pub max_degree: Option<usize>,
    pub cut: Cut,
    /// The field that GROOPS sets hold increments to, and that all equations are then referred to.
    pub apriori: Option<PathBuf>,
    /// A CSV of `file`, `start` and `end`, which comes before what files and their names say.
    pub spans: Option<PathBuf>,
    /// Keeps the epochs whose mid-point is inside.
    pub period: Option<Span>,
    pub ordering: Option<Ordering>,
    /// These apply to files that state no constants of their own.
    pub constants: StatedConstants,
}

#[derive(Clone, Debug)]
pub enum Format {
    Sinex,
    Groops(groops::Set),
    Packed(packed::Layout),
}

impl Format {
    fn of(path: &Path) -> Result<Option<Self>> {
        if is_hdf5(path) {
            return Ok(packed::Layout::of(path)?.map(Self::Packed));
        }
        match text::head(path).map(|head| sinex::recognise(&head)) {
            Ok(true) => Ok(Some(Self::Sinex)),
            _ if groops::recognise(path) => Ok(Some(Self::Groops(groops::Set::open(path)?))),
            other => other.map(|_| None),
        }
    }
}

impl Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Sinex => "SINEX normal equations",
            Self::Groops(_) => "GROOPS normal equations",
            Self::Packed(_) => "packed HDF5 normal equations",
        })
    }
}

/// True also for a file that is meant as normal equations but faulty: [`describe`] then says how.
pub fn is_normals(path: &Path) -> bool {
    if is_hdf5(path) {
        return packed::has_datasets(path);
    }
    text::head(path).is_ok_and(|head| sinex::recognise(&head)) || groops::recognise(path)
}

/// What can be known of a file without reading its matrix.
#[derive(Clone, Debug)]
pub struct Description {
    /// For a GROOPS set, its info file.
    pub path: PathBuf,
    pub format: Format,
    /// `None` where neither the file nor its name tells.
    pub span: Option<Span>,
    /// The lowest and the highest degree among the parameters.
    pub degrees: Degrees,
    pub parameters: Arc<[Parameter]>,
    /// What the file states, filled in from the options and from its C20.
    pub conventions: Conventions,
    reference_is_estimate: bool,
    /// The file's own reference field by parameter, with the file's constants.
    reference: Option<Vec<f64>>,
}

/// `options` can give a GROOPS set's ordering, and constants. The span is the file's or its name's.
pub fn describe(path: &Path, options: &NormalsOptions) -> Result<Description> {
    let format = Format::of(path)?.ok_or_else(|| {
        Error::in_file(path, "is not normal equations in SINEX, GROOPS or packed HDF5 form")
    })?;
    let (path, header) = match &format {
        Format::Sinex => (path, sinex::header(path)?),
        Format::Groops(set) => (set.info.as_path(), set.header(options.ordering)?),
        Format::Packed(layout) => (path, layout.header(path)?),
    };
    let mut seen = HashSet::new();
    if let Some(twice) = coefficients(&header.parameters).find(|&(_, harmonic)| !seen.insert(harmonic)) {
        return Err(Error::in_file(path, format!("has {} twice; give one epoch a file", twice.1)));
    }
    let degrees = || seen.iter().map(|harmonic| harmonic.degree);
    let (Some(min), Some(max @ MIN_DEGREE..)) = (degrees().min(), degrees().max()) else {
        return Err(Error::in_file(
            path,
            "has no Stokes coefficient of degree 2 or more among its parameters",
        ));
    };
    let c20 =
        header.reference.as_ref().zip(stated::flattening(&header.parameters)).map(|(values, at)| values[at]);
    let named_span = span_in_file_name(path).filter(|_| header.span.is_none());
    if named_span.is_some() && options.spans.is_none() {
        assumed(path, "the dates in its name are those of its data");
    }
    Ok(Description {
        path: path.to_owned(),
        span: header.span.or(named_span),
        degrees: Degrees { min, max },
        parameters: header.parameters.into(),
        conventions: header.constants.resolve(options.constants, c20, path).in_file(path)?,
        reference_is_estimate: header.reference_is_estimate,
        reference: header.reference,
        format,
    })
}

impl Description {
    /// Every file that is read: several for a GROOPS set.
    pub fn files(&self) -> Vec<PathBuf> {
        match &self.format {
            Format::Groops(set) => set.files(),
            _ => vec![self.path.clone()],
        }
    }

    /// False where the equations are for increments to a field that the file does not hold.
    pub fn has_apriori(&self) -> bool {
        self.reference.is_some()
    }

    /// The part of the a-priori field that models how the true field changes from day to day, in these degrees.
    /// It is zero unless the file says otherwise.
    fn forward_model(&self, degrees: Degrees) -> Result<Vec<f64>> {
        let mut model = vec![0.0; degrees.count()];
        if let Format::Packed(layout) = &self.format {
            for ((_, harmonic), value) in
                coefficients(&self.parameters).zip(layout.forward_model(&self.path)?)
            {
                if degrees.contains(harmonic.degree) {
                    model[degrees.index(harmonic.degree, harmonic.order, harmonic.cos_sin)] = value;
                }
            }
        }
        Ok(model)
    }

    /// The file's own reference field in our constants, from degree 0, NaN where it has no parameter.
    fn reference_field(&self) -> Option<Vec<f64>> {
        let reference = self.reference.as_ref()?;
        let mut field = vec![f64::NAN; harmonics::count(self.degrees.max)];
        for (index, Harmonic { degree, order, cos_sin }) in coefficients(&self.parameters) {
            field[harmonics::index(degree, order, cos_sin)] =
                reference[index] * self.conventions.scale(degree);
        }
        if is_whole_c20(field[C20]) {
            field[C20] += self.conventions.tide_system.shift_to_zero_tide();
        }
        Some(field)
    }

    /// The equations in our constants, about the file's own reference field or, without one, about zero.
    fn read(&self, span: Span, degrees: Degrees, cut: Cut) -> Result<Normals> {
        let mut system = match &self.format {
            Format::Sinex => sinex::read(&self.path, &self.parameters),
            Format::Groops(set) => set.read(&self.parameters),
            Format::Packed(layout) => layout.read(&self.path, &self.parameters),
        }?;
        if let Some(reference) = &self.reference {
            system.move_to(reference.clone());
        }
        stated::convert(&mut system, self.conventions);
        cut::cut_to(system, span, degrees, cut).map_err(|error| error.context(self.path.display()))
    }
}

#[cfg(test)]
mod tests;
