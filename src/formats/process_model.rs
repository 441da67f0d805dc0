//! Process models of `geomass daily`: HDF5 files with the matrices `transition`, `noise` and `initial`.

use std::path::Path;

use faer::Mat;

use super::atomic::PendingFile;
use super::hdf5_file::{self, is_hdf5, number};
use super::version::{self, FORMAT_VERSION};
use crate::earth::seasonal::MAX_TERMS;
use crate::error::{Error, InFile, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::columns;

const MATRICES: [&str; 3] = ["transition", "noise", "initial"];
const CLIMATOLOGY: &str = "climatology";
const EPOCH: &str = "climatology_epoch";
const FITTED_DAYS: &str = "climatology_days";
/// Mirrored entries of a covariance may differ by this share of their sigmas, as single precision does.
const ASYMMETRY: f64 = 1e-6;
/// The file stores this many rows of a matrix in a chunk, under one checksum.
const CHUNK_ROWS: usize = 64;

/// Rows and columns run C20, C21, S21, C22, ...
#[derive(Debug)]
pub struct ProcessFile {
    /// `transition`, `noise` and `initial`.
    pub matrices: [Mat<f64>; 3],
    pub climatology: Option<Climatology>,
}

/// True also for a file that is meant as a process model but faulty.
pub fn is_process_model(path: &Path) -> bool {
    is_hdf5(path) && hdf5::File::open(path).is_ok_and(|file| file.link_exists(MATRICES[0]))
}

/// The degrees that the file's size stands for, and whether it has a climatology. Reads no matrix.
pub fn describe(path: &Path) -> Result<(Degrees, bool)> {
    let file = open(path)?;
    let shape = dataset(&file, path, MATRICES[0])?.shape();
    let degrees = degrees_of(&shape).ok_or_else(|| {
        Error::in_file(
            path,
            format!("transition has the shape {shape:?}, which is no whole number of degrees from 2"),
        )
    })?;
    Ok((degrees, file.link_exists(CLIMATOLOGY)))
}

/// The model, which must be of these degrees. Its values are finite and its covariances symmetric.
pub fn read(path: &Path, degrees: Degrees) -> Result<ProcessFile> {
    let (file, size) = (open(path)?, degrees.count());
    let rows = |name: &str, width: usize| {
        let dataset = dataset(&file, path, name)?;
        let shape = dataset.shape();
        if shape != [size, width] {
            let hint = degrees_of(&shape).map(|found| format!("; the file is for degree {}", found.max));
            let needed = format!("degrees 2 to {} need the size [{size}, {width}]", degrees.max);
            return Err(format!("{name} has the shape {shape:?}, but {needed}{}", hint.unwrap_or_default()))
                .in_file(path);
        }
        let values = dataset
            .read_raw::<f64>()
            .map_err(|cause| format!("cannot read {name}: {cause}"))
            .in_file(path)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => {
                Err(format!("{name} holds {} in the row of {}", values[at], degrees.harmonic(at / width)))
                    .in_file(path)
            }
            None => Ok(values),
        }
    };
    let square = |name| Ok::<_, Error>(columns(&rows(name, size)?, size).transpose().to_owned());
    let mut matrices = [square(MATRICES[0])?, square(MATRICES[1])?, square(MATRICES[2])?];
    for (matrix, name) in matrices.iter_mut().zip(MATRICES).skip(1) {
        symmetrise(matrix).map_err(|places| {
            let [row, column] = places.map(|index| degrees.harmonic(index));
            Error::in_file(path, format!("the {name} matrix is not symmetric between {row} and {column}"))
        })?;
    }
    let mut climatology = None;
    if file.link_exists(CLIMATOLOGY) {
        let epoch =
            number(&file, path, EPOCH)?.ok_or(format!("has a {CLIMATOLOGY} but no attribute {EPOCH}"));
        let (fitted_days, terms) = (number(&file, path, FITTED_DAYS)?, rows(CLIMATOLOGY, MAX_TERMS)?);
        climatology = Some(Climatology {
            epoch: epoch.in_file(path)?,
            fitted_days,
            terms: terms.as_chunks().0.to_vec(),
        });
    }
    Ok(ProcessFile { matrices, climatology })
}

pub fn write(path: &Path, matrices: [&Mat<f64>; 3], climatology: &Climatology) -> Result<()> {
    let Climatology { epoch, fitted_days, terms } = climatology;
    let pending = PendingFile::new(path)?;
    let fill = || {
        let file = hdf5_file::unbuffered().create(pending.path())?;
        file.new_attr::<i32>().create("format_version")?.write_scalar(&FORMAT_VERSION)?;
        file.new_attr::<f64>().create(EPOCH)?.write_scalar(epoch)?;
        if let Some(days) = fitted_days {
            file.new_attr::<f64>().create(FITTED_DAYS)?.write_scalar(days)?;
        }
        let put = |name: &str, rows: &[f64]| {
            let shape = [terms.len(), rows.len() / terms.len()];
            let checked = file.new_dataset::<f64>().chunk([CHUNK_ROWS.min(shape[0]), shape[1]]).fletcher32();
            checked.shape(shape).create(name)?.write_raw(rows)
        };
        for (name, matrix) in MATRICES.into_iter().zip(matrices) {
            put(name, &matrix.row_iter().flat_map(|row| row.iter().copied()).collect::<Vec<_>>())?;
        }
        put(CLIMATOLOGY, terms.as_flattened())?;
        file.close()
    };
    fill().map_err(|cause| pending.failure(cause))?;
    pending.commit()
}

fn open(path: &Path) -> Result<hdf5::File> {
    if !is_hdf5(path) {
        return Err(Error::in_file(path, "is not a process model: expected an HDF5 file"));
    }
    let file = hdf5_file::open(path)?;
    number(&file, path, "format_version")?.map_or(Ok(()), |found| version::check(path, found))?;
    Ok(file)
}

fn dataset(file: &hdf5::File, path: &Path, name: &str) -> Result<hdf5::Dataset> {
    let missing = |_| format!("has no matrix {name}; a process model holds transition, noise and initial");
    file.dataset(name).map_err(missing).in_file(path)
}

fn degrees_of(shape: &[usize]) -> Option<Degrees> {
    let &[rows @ 5..=1_000_000, columns] = shape else { return None };
    let degrees = Degrees { min: 2, max: (rows + 4).isqrt() - 1 };
    (rows == columns && degrees.count() == rows).then_some(degrees)
}

/// Averages mirrored entries, or gives the first pair that differs by more than rounding.
fn symmetrise(matrix: &mut Mat<f64>) -> Result<(), [usize; 2]> {
    let sigmas: Vec<f64> = (0..matrix.nrows()).map(|index| matrix[(index, index)].abs().sqrt()).collect();
    for column in 0..sigmas.len() {
        for row in column + 1..sigmas.len() {
            let (lower, upper) = (matrix[(row, column)], matrix[(column, row)]);
            if (lower - upper).abs() > ASYMMETRY * (sigmas[row] * sigmas[column]).max(lower.abs()) {
                return Err([row, column]);
            }
            matrix[(row, column)] = 0.5 * (lower + upper);
            matrix[(column, row)] = matrix[(row, column)];
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::positive_definite;

    const DEGREES: Degrees = Degrees { min: 2, max: 2 };

    fn saved(folder: &Path, edit: impl FnOnce(&mut [Mat<f64>; 3])) -> std::path::PathBuf {
        let transition = Mat::from_fn(5, 5, |row, column| (10 * row + column) as f64);
        let mut matrices = [transition, positive_definite(5, 1), positive_definite(5, 2)];
        edit(&mut matrices);
        let path = folder.join("modèle 1.h5");
        let terms = vec![[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]; 5];
        write(&path, matrices.each_ref(), &Climatology { epoch: 7.5, fitted_days: None, terms }).unwrap();
        path
    }

    #[test]
    fn matrices_are_stored_by_rows() {
        let folder = tempfile::tempdir().unwrap();
        let path = saved(folder.path(), |_| {});
        let raw = hdf5::File::open(&path).unwrap().dataset("transition").unwrap().read_raw::<f64>().unwrap();
        assert_eq!(raw[4..6], [4.0, 10.0]);
        let found = read(&path, DEGREES).unwrap();
        assert_eq!((found.matrices[0][(1, 3)], found.climatology.unwrap().terms[4][5]), (13.0, 6.0));
        assert_eq!(describe(&path).unwrap(), (DEGREES, true));
    }

    #[test]
    fn faults_are_named() {
        let folder = tempfile::tempdir().unwrap();
        let fault = |path: &Path, degrees| read(path, degrees).unwrap_err().message;
        let path = saved(folder.path(), |matrices| matrices[1][(3, 1)] += 0.01);
        assert!(fault(&path, DEGREES).contains("noise matrix is not symmetric between C(2,2) and C(2,1)"));
        assert!(fault(&path, Degrees { min: 2, max: 3 }).contains("[12, 12]; the file is for degree 2"));
        let path = saved(folder.path(), |matrices| matrices[2][(2, 2)] = f64::NAN);
        assert!(fault(&path, DEGREES).contains("initial holds NaN in the row of S(2,1)"));
        hdf5::File::open_rw(&path).unwrap().attr("format_version").unwrap().write_scalar(&2).unwrap();
        assert!(fault(&path, DEGREES).contains("format_version 2 is newer"));
    }

    #[test]
    fn a_cut_file_or_a_changed_value_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = saved(folder.path(), |_| {});
        let whole = std::fs::read(&path).unwrap();
        let mut changed = whole.clone();
        changed[whole.windows(8).position(|bytes| bytes == 43f64.to_ne_bytes()).unwrap() + 5] ^= 1;
        for damaged in (0..whole.len()).step_by(211).map(|length| &whole[..length]).chain([&changed[..]]) {
            std::fs::write(&path, damaged).unwrap();
            assert_eq!(read(&path, DEGREES).unwrap_err().exit_code(), 2);
        }
    }
}
