//! GROOPS normal equations: an info file, parameter names, a right-hand side and a file for each block.

mod matrix;
mod names;
mod xml;

use std::ops::Range;
use std::path::{Path, PathBuf};

use self::matrix::Part;
pub use self::names::Ordering;
use super::header::Header;
use super::parameters::MAX_PARAMETERS;
use super::stated::StatedConstants;
use crate::error::{Error, Result};
use crate::formats::text;
use crate::gravity::system::{Parameter, System};
use crate::linalg::packed::PackedSymmetric;

const ENCODINGS: [&str; 4] = ["dat", "txt", "xml", "json"];
/// A diagonal block stored in full may differ from its transpose by this share, from rounding.
const ASYMMETRY: f64 = 1e-6;

/// The files of one set, which share a stem.
#[derive(Clone, Debug)]
pub struct Set {
    pub info: PathBuf,
    names: Option<PathBuf>,
    right_side: PathBuf,
    right_sides: usize,
    size: usize,
    blocks: Vec<MatrixBlockFile>,
}

/// A file that holds some rows and columns of the normal matrix.
#[derive(Clone, Debug)]
struct MatrixBlockFile {
    path: PathBuf,
    rows: Range<usize>,
    columns: Range<usize>,
}

/// The path without `.gz`, the encoding and the member's own part: `x.00-01.dat.gz` gives `x`.
pub fn stem(member: &Path) -> PathBuf {
    let is_block = |part: &str| {
        let is_index =
            |index: &str| (2..=3).contains(&index.len()) && index.bytes().all(|byte| byte.is_ascii_digit());
        part.split_once('-').is_some_and(|(row, column)| is_index(row) && is_index(column))
    };
    let is_member =
        |part: &str| ["info", "parameterNames", "rightHandSide"].contains(&part) || is_block(part);
    let parts: [&dyn Fn(&str) -> bool; 3] =
        [&|part| part == "gz", &|part| ENCODINGS.contains(&part), &is_member];
    parts.iter().fold(member.to_owned(), |path, is_part| {
        if path.extension().and_then(|part| part.to_str()).is_some_and(is_part) {
            path.with_extension("")
        } else {
            path
        }
    })
}

/// Whether `path` is a file of a set. The info file may be lost, which [`Set::open`] then says.
pub fn recognise(path: &Path) -> bool {
    let is_marked = |head: &str| {
        ["groops matrix", "groops parameterName"].iter().any(|mark| head.starts_with(mark))
            || head.starts_with('<') && head.contains("\"normalEquation\"")
    };
    path.is_file() && stem(path) != path && find(&stem(path), ".info", &["xml"]).is_some()
        || matrix::is_binary(path)
        || text::head(path).is_ok_and(|head| is_marked(head.trim_start()))
}

/// The first file that exists as `<stem><part>.<encoding>`, gzipped or not.
fn find(stem: &Path, part: &str, encodings: &[&str]) -> Option<PathBuf> {
    let suffixes = encodings
        .iter()
        .flat_map(|encoding| ["", ".gz", ".Z"].map(|packed| format!("{part}.{encoding}{packed}")));
    suffixes
        .map(|suffix| PathBuf::from([stem.as_os_str(), suffix.as_ref()].join("".as_ref())))
        .find(|path| path.exists())
}

impl Set {
    /// `member` is any file of the set.
    pub fn open(member: &Path) -> Result<Self> {
        let stem = stem(member);
        let lacks = |part: &str| {
            Error::in_file(
                member,
                format!("its GROOPS set lacks {}{part}", stem.file_name().unwrap_or_default().display()),
            )
        };
        let info = find(&stem, ".info", &["xml"]).ok_or_else(|| lacks(".info.xml"))?;
        // Where a set lies in two encodings, the file that the user named decides.
        let named = member.to_string_lossy();
        let mut encodings = ENCODINGS;
        encodings
            .sort_by_key(|encoding| member == info || !named.trim_end_matches(".gz").ends_with(encoding));
        let locate =
            |part: &str| find(&stem, part, &encodings).ok_or_else(|| lacks(&format!("{part}.dat or .txt")));

        let source = text::read_to_string(&info)?;
        let document = xml::parse(&info, &source)?;
        let root = document.root_element();
        let size = xml::count(&info, root, "parameterCount")?;
        let right_sides = xml::count(&info, root, "rightHandSideCount")?;
        if !(1..=MAX_PARAMETERS).contains(&size) || !(1..=MAX_PARAMETERS).contains(&right_sides) {
            let counts = format!("{size} parameters and {right_sides} right-hand sides");
            return Err(Error::in_file(
                &info,
                format!("has {counts}; expected 1 to {MAX_PARAMETERS} of each"),
            ));
        }
        let ranges = block_ranges(&info, root, size)?;
        let mut used = Vec::new();
        match xml::children(root, "usedBlocks").next() {
            Some(node) => {
                let part =
                    Part { rows: ranges.len(), columns: ranges.len(), name: &|_, _| "a used block".into() };
                let mut note = |row: usize, column: usize, value| {
                    used.extend((value != 0.0).then_some((row.min(column), row.max(column))));
                };
                matrix::read_xml(&info, node, &part, &mut note)?;
                used.sort_unstable();
                used.dedup();
            }
            None => used.extend(
                (0..ranges.len()).flat_map(|row| (row..ranges.len()).map(move |column| (row, column))),
            ),
        }
        let block = |(row, column): (usize, usize)| {
            let part = if ranges.len() == 1 { String::new() } else { format!(".{row:02}-{column:02}") };
            Ok(MatrixBlockFile {
                path: locate(&part)?,
                rows: ranges[row].clone(),
                columns: ranges[column].clone(),
            })
        };
        let blocks = used.into_iter().map(block).collect::<Result<_>>()?;
        let (names, right_side) = (find(&stem, ".parameterNames", &["txt"]), locate(".rightHandSide")?);
        Ok(Self { info, names, right_side, right_sides, size, blocks })
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let blocks = self.blocks.iter().map(|block| &block.path);
        [&self.info, &self.right_side].into_iter().chain(&self.names).chain(blocks).cloned().collect()
    }

    /// A set states no dates, constants or a-priori field.
    pub(super) fn header(&self, ordering: Option<Ordering>) -> Result<Header> {
        let parameters = match (&self.names, ordering) {
            (Some(names), _) => names::read(names, self.size)?,
            (None, Some(ordering)) => ordering.parameters(self.size).ok_or_else(|| {
                Error::in_file(
                    &self.info,
                    format!("has no names, and {} parameters are no whole range of degrees", self.size),
                )
            })?,
            (None, None) => {
                let message =
                    "has no parameterNames.txt beside it; set `ordering` to degreewise or orderwise";
                return Err(Error::in_file(&self.info, message));
            }
        };
        Ok(Header {
            span: None,
            parameters,
            reference: None,
            reference_is_estimate: false,
            constants: StatedConstants::default(),
        })
    }

    /// The first right-hand side is the one from the observations.
    pub fn read(&self, parameters: &[Parameter]) -> Result<System> {
        let mut right_side = vec![0.0; self.size];
        let name = |row: usize, _| format!("the right-hand side of {}", parameters[row]);
        matrix::read(
            &self.right_side,
            &Part { rows: self.size, columns: self.right_sides, name: &name },
            |row, column, value| {
                if column == 0 {
                    right_side[row] = value;
                }
            },
        )?;
        let mut matrix = PackedSymmetric::zeros(self.size);
        for block in &self.blocks {
            block.read_into(&mut matrix, parameters)?;
        }
        Ok(System {
            parameters: parameters.to_vec(),
            matrix,
            right_side,
            apriori: vec![0.0; self.size],
            checked: false,
        })
    }
}

impl MatrixBlockFile {
    fn read_into(&self, matrix: &mut PackedSymmetric, parameters: &[Parameter]) -> Result<()> {
        let (top, left) = (self.rows.start, self.columns.start);
        let name = |row: usize, column: usize| {
            format!("the entry of {} and {}", parameters[top + row], parameters[left + column])
        };
        let part = Part { rows: self.rows.len(), columns: self.columns.len(), name: &name };
        let mut asymmetric = None;
        matrix::read(&self.path, &part, |row, column, value| {
            if value != 0.0 {
                let mirrored = matrix.get(top + row, left + column);
                if mirrored != 0.0 && (mirrored - value).abs() > ASYMMETRY * value.abs() {
                    asymmetric.get_or_insert((row, column));
                }
                matrix.set(top + row, left + column, value);
            }
        })?;
        match asymmetric {
            Some((row, column)) => {
                Err(Error::in_file(&self.path, format!("is not symmetric at {}", name(row, column))))
            }
            None => Ok(()),
        }
    }
}

/// The parameters of each block.
fn block_ranges(info: &Path, root: roxmltree::Node, size: usize) -> Result<Vec<Range<usize>>> {
    let mut ranges = Vec::new();
    let mut end = 0_usize;
    for node in xml::children(root, "blockSize") {
        let start = end;
        end = end.saturating_add(xml::whole_number(info, node)?);
        ranges.push(start..end);
    }
    if end != size
        || ranges.len() != xml::count(info, root, "blockCount")?
        || ranges.iter().any(Range::is_empty)
    {
        let message = format!(
            "its {} block sizes, which add up to {end}, do not fit blockCount and parameterCount",
            ranges.len()
        );
        return Err(Error::in_file(info, message));
    }
    Ok(ranges)
}
