//! Our own form of normal equations: HDF5, with the matrix as one contiguous triangle that needs no parsing.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use hdf5::H5Type;
use hdf5::types::VarLenAscii;

use super::header::Header;
use super::parameters::MAX_DEGREE;
use super::stated::StatedConstants;
use crate::earth::time::{Span, TIME_UNITS};
use crate::error::{Error, InFile, Result};
use crate::formats::atomic::PendingFile;
use crate::formats::hdf5_file;
use crate::formats::version::{self, FORMAT_VERSION};
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::system::{Cut, Parameter, System};
use crate::linalg::packed::{PackedSymmetric, triangle};

/// The dataset that holds the part of `apriori` which is the day's mean of a forward model.
pub const FORWARD_MODEL: &str = "forward_model";

pub fn has_datasets(path: &Path) -> bool {
    hdf5::File::open(path).is_ok_and(|file| file.link_exists("matrix") && file.link_exists("right_side"))
}

/// Everything but the matrix, read at once so that the matrix itself needs no call to the HDF5 library,
/// which serves one thread at a time.
#[derive(Clone, Debug)]
pub struct Layout {
    degrees: Degrees,
    span: Option<Span>,
    right_side: Vec<f64>,
    apriori: Option<Vec<f64>>,
    /// Where the matrix starts, if it is stored as this machine's doubles, contiguous and uncompressed.
    matrix_offset: Option<u64>,
    checksum: Option<u32>,
    has_forward_model: bool,
    /// Whether geomass wrote the file, which then has our GM, radius and tide system.
    ours: bool,
}

impl Layout {
    /// `None` for an HDF5 file of another kind.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        let file = hdf5_file::open(path)?;
        if !file.link_exists("matrix") || !file.link_exists("right_side") {
            return Ok(None);
        }
        let number = |name: &str| hdf5_file::number(&file, path, name);
        let format_version = number("format_version")?;
        format_version.map_or(Ok(()), |found| version::check(path, found))?;
        let degree = |name: &str| match number(name)? {
            Some(degree) if degree.fract() == 0.0 && (0.0..=MAX_DEGREE as f64).contains(&degree) => {
                Ok(degree as usize)
            }
            _ => Err(Error::in_file(path, format!("expected an attribute {name} from 0 to {MAX_DEGREE}"))),
        };
        let degrees = Degrees { min: degree("min_degree")?, max: degree("max_degree")? };
        if degrees.min > degrees.max {
            return Err(Error::in_file(path, "min_degree is above max_degree"));
        }
        let dataset = |name: &str, length: usize| {
            let dataset = file.dataset(name).in_file(path)?;
            if dataset.shape() == [length] {
                return Ok(dataset);
            }
            let expected = format!("degrees {} to {} call for [{length}]", degrees.min, degrees.max);
            Err(Error::in_file(path, format!("{name} has the shape {:?}, but {expected}", dataset.shape())))
        };
        let vector = |name: &str| dataset(name, degrees.count())?.read_raw::<f64>().in_file(path);
        let matrix = dataset("matrix", triangle(degrees.count()))?;
        let is_native = matrix
            .dtype()
            .is_ok_and(|found| hdf5::Datatype::from_type::<f64>().is_ok_and(|native| found == native));
        Ok(Some(Self {
            degrees,
            span: number("start")?.zip(number("end")?).map(|(start, end)| Span::new(start, end)),
            right_side: vector("right_side")?,
            apriori: file.link_exists("apriori").then(|| vector("apriori")).transpose()?,
            matrix_offset: matrix.offset().filter(|_| is_native),
            checksum: number("crc32")?.map(|sum| sum as u32),
            has_forward_model: file.link_exists(FORWARD_MODEL),
            ours: format_version.is_some(),
        }))
    }

    pub(super) fn header(&self, path: &Path) -> Result<Header> {
        if let Some(index) = self.apriori.iter().flatten().position(|value| !value.is_finite()) {
            return Err(Error::in_file(
                path,
                format!("the a-priori value of {} is not finite", self.degrees.harmonic(index)),
            ));
        }
        Ok(Header {
            span: self.span,
            parameters: (0..self.degrees.count())
                .map(|index| Parameter::Coefficient(self.degrees.harmonic(index)))
                .collect(),
            reference: self.apriori.clone(),
            reference_is_estimate: false,
            constants: if self.ours { StatedConstants::OURS } else { StatedConstants::default() },
        })
    }

    /// Empty if the file has none.
    pub(super) fn forward_model(&self, path: &Path) -> Result<Vec<f64>> {
        if !self.has_forward_model {
            return Ok(Vec::new());
        }
        let values: Vec<f64> =
            hdf5_file::open(path)?.dataset(FORWARD_MODEL).and_then(|model| model.read_raw()).in_file(path)?;
        if values.len() != self.degrees.count() || !values.iter().all(|value| value.is_finite()) {
            return Err(Error::in_file(
                path,
                format!("{FORWARD_MODEL} must hold a finite number for each coefficient"),
            ));
        }
        Ok(values)
    }

    pub(super) fn read(&self, path: &Path, parameters: &[Parameter]) -> Result<System> {
        let count = self.degrees.count();
        let matrix = match self.matrix_offset {
            Some(offset) => {
                let mut matrix = PackedSymmetric::zeros(count);
                let bytes = bytemuck::cast_slice_mut(matrix.values_mut());
                File::open(path).and_then(|file| file.read_exact_at(bytes, offset)).in_file(path)?;
                matrix
            }
            None => {
                let values = hdf5::File::open(path)
                    .and_then(|file| file.dataset("matrix")?.read_raw())
                    .in_file(path)?;
                if values.len() != triangle(count) {
                    return Err(Error::in_file(path, "has changed since the run began"));
                }
                PackedSymmetric::from_values(count, values)
            }
        };
        let intact =
            self.checksum.map(|sum| sum == checksum(&matrix, &self.right_side, self.apriori.as_deref()));
        let system = System {
            parameters: parameters.to_vec(),
            matrix,
            right_side: self.right_side.clone(),
            apriori: self.apriori.clone().unwrap_or_else(|| vec![0.0; count]),
            checked: intact == Some(true),
        };
        if intact == Some(false) {
            // The usual checks may find the parameter at fault, which tells more than a checksum.
            system
                .reduce(Span::new(0.0, 0.0), self.degrees, Cut::Drop)
                .map_err(|error| error.context(path.display()))?;
            let message = "does not match its checksum; convert it again or, if it was edited, delete its attribute crc32";
            return Err(Error::in_file(path, message));
        }
        Ok(system)
    }
}

/// Only equations that passed the checks are written, so a matching sum spares a factorisation on reading.
fn checksum(matrix: &PackedSymmetric, right_side: &[f64], apriori: Option<&[f64]>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for values in [matrix.values(), right_side, apriori.unwrap_or_default()] {
        hasher.update(bytemuck::cast_slice(values));
    }
    hasher.finalize()
}

/// What the unknowns of a file are.
#[derive(Clone, Copy, PartialEq)]
pub enum Unknowns {
    /// Whole coefficients, whose a-priori values the file holds.
    Coefficients,
    /// Increments to a field that the file does not hold, as in a GROOPS set.
    Increments,
}

pub fn write(path: &Path, normals: &Normals, unknowns: Unknowns) -> Result<()> {
    write_with(path, normals, unknowns, |_| Ok(()))
}

/// As [`write`], where `add_more` puts further groups in the file before it gets its name.
pub fn write_with(
    path: &Path,
    normals: &Normals,
    unknowns: Unknowns,
    add_more: impl FnOnce(&hdf5::File) -> hdf5::Result<()>,
) -> Result<()> {
    let pending = PendingFile::new(path)?;
    let apriori = (unknowns == Unknowns::Coefficients).then_some(normals.apriori.as_slice());
    let filled =
        fill(pending.path(), normals, apriori).and_then(|file| add_more(&file).and_then(|()| file.close()));
    filled.map_err(|cause| pending.failure(cause))?;
    pending.commit()
}

fn fill(path: &Path, normals: &Normals, apriori: Option<&[f64]>) -> hdf5::Result<hdf5::File> {
    fn attribute<T: H5Type>(file: &hdf5::File, name: &str, value: T) -> hdf5::Result<()> {
        file.new_attr::<T>().create(name)?.write_scalar(&value)
    }
    let file = hdf5_file::unbuffered().create(path)?;
    attribute(&file, "format_version", FORMAT_VERSION)?;
    attribute(&file, "min_degree", normals.degrees.min as i32)?;
    attribute(&file, "max_degree", normals.degrees.max as i32)?;
    attribute(&file, "start", normals.span.start)?;
    attribute(&file, "end", normals.span.end)?;
    attribute(&file, "time_units", VarLenAscii::from_ascii(TIME_UNITS).map_err(|cause| cause.to_string())?)?;
    attribute(&file, "crc32", checksum(&normals.matrix, &normals.right_side, apriori))?;
    let datasets = [
        ("right_side", Some(&normals.right_side[..])),
        ("apriori", apriori),
        ("matrix", Some(normals.matrix.values())),
    ];
    for (name, values) in datasets {
        if let Some(values) = values {
            file.new_dataset::<f64>().no_chunk().shape(values.len()).create(name)?.write_raw(values)?;
        }
    }
    Ok(file)
}
