//! A model of ocean or atmospheric tides, put together from its files.
//!
//! Those are the IERS's table, AOD1B's file for each wave, or TU Graz's pair of ICGEM files for each wave. The last
//! come with a list of the pairs, the Doodson multipliers of all the tide's lines, and a matrix of admittances.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;
use std::path::{Path, PathBuf};

use super::{aod1b, tide_table};
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::field_file::{FieldFile, Format};
use crate::formats::text::{self, Lines, is_comment, non_data, quoted};
use crate::orbit::tides::doodson::Doodson;
use crate::orbit::tides::waves::{TidalLine, TideModel, Wave, add_field};

const LIST: &str = "001fileList";
const COMPANIONS: [&str; 2] = ["002doodson", "003admittance"];

/// AOD1B's waves, with the quarter turns that Doodson and Warburg add to their phases.
const AOD1B_WAVES: [(&str, u32, i8); 12] = [
    ("P1", 163_555, -1),
    ("S1", 164_555, 2),
    ("K1", 165_555, 1),
    ("N2", 245_655, 0),
    ("M2", 255_555, 0),
    ("L2", 265_455, 2),
    ("T2", 272_556, 0),
    ("S2", 273_555, 0),
    ("R2", 274_554, 2),
    ("T3", 381_555, 0),
    ("S3", 382_555, 0),
    ("R3", 383_555, 0),
];

/// Which waves join those that the files hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MinorWaves {
    None,
    /// Those of the model's own admittance, if it has one.
    Listed,
    /// As `Listed`; without a list they are inferred from the main waves.
    ListedOrInferred,
}

/// A model, and every file that was read for it.
pub fn read(paths: &[PathBuf], max_degree: usize, minor: MinorWaves) -> Result<(TideModel, Vec<PathBuf>)> {
    let mut gathered =
        Gathered { max_degree, waves: Vec::new(), sources: BTreeMap::new(), files: Vec::new() };
    let mut lines = None;
    if let Some(list) = paths.iter().find(|path| is_list(path)) {
        gathered.add_list(list)?;
        let companions = COMPANIONS.map(|mark| list.with_file_name(name_of(list).replace(LIST, mark)));
        if minor != MinorWaves::None && companions.iter().any(|path| path.exists()) {
            lines = Some(read_admittance(&companions, gathered.waves.len())?);
            gathered.files.extend(companions);
        }
    }
    let listed = gathered.waves.len();
    for path in paths {
        if !gathered.files.contains(path) && !COMPANIONS.iter().any(|mark| name_of(path).contains(mark)) {
            gathered.add_file(path, paths)?;
        }
    }
    let Gathered { waves, files, .. } = gathered;
    let model = match lines {
        _ if waves.is_empty() => return Err(Error::input("the files hold no tidal waves")),
        Some(mut lines) => {
            lines.extend((listed..waves.len()).map(|place| TidalLine::of_wave(&waves, place)));
            TideModel::with_lines(waves, lines)
        }
        None if minor == MinorWaves::ListedOrInferred => TideModel::with_minor_waves(waves),
        None => TideModel::new(waves),
    };
    Ok((model, files))
}

pub fn is_list(path: &Path) -> bool {
    name_of(path).contains(LIST)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The wave in a name such as `FES2014b_OCN_255.555_m2_cos.gfc`, and whether the file holds its cosine part.
pub fn wave_in_name(path: &Path) -> Option<(Doodson, bool)> {
    let name = name_of(path).to_ascii_lowercase();
    let words: Vec<&str> = name.split(|c: char| !c.is_ascii_alphanumeric()).collect();
    let number = |pair: &[&str]| {
        let text = pair.join(".");
        Doodson::parse(&text)
            .filter(|_| name.contains(&text) && text.starts_with(|c: char| c.is_ascii_digit()))
    };
    let part = words.iter().rfind(|word| ["cos", "sin"].contains(word))?;
    Some((words.windows(2).rev().find_map(number)?, *part == "cos"))
}

struct Gathered {
    max_degree: usize,
    waves: Vec<Wave>,
    /// The file of each wave. AOD1B has one wave twice: in the air, and in the ocean below it.
    sources: BTreeMap<(Doodson, bool), PathBuf>,
    files: Vec<PathBuf>,
}

impl Gathered {
    fn add(&mut self, path: &Path, wave: Wave, is_response: bool) -> Result<()> {
        if let Some(other) = self.sources.insert((wave.doodson, is_response), path.to_owned()) {
            let message =
                format!("holds wave {}, as {} does; give one model only", wave.doodson, other.display());
            return Err(Error::in_file(path, message));
        }
        self.waves.push(wave);
        Ok(())
    }

    fn add_file(&mut self, path: &Path, all: &[PathBuf]) -> Result<()> {
        let head = text::head(path)?;
        if Format::recognise(&head) == Some(Format::Icgem) {
            let (doodson, is_cos) = named_wave(path)?;
            let partner = all.iter().find(|other| wave_in_name(other) == Some((doodson, !is_cos)));
            let partner = partner.ok_or_else(|| {
                let part = if is_cos { "sin" } else { "cos" };
                Error::in_file(path, format!("is half of wave {doodson}; give its {part} file too"))
            })?;
            return self.add_pair(if is_cos { [path, partner] } else { [partner, path] });
        }
        self.files.push(path.to_owned());
        if aod1b::is_head(&head) {
            let (wave, is_response) = read_aod1b_wave(path, self.max_degree)?;
            self.add(path, wave, is_response)
        } else if tide_table::is_head(&head) {
            tide_table::read(path, self.max_degree)?
                .into_iter()
                .try_for_each(|wave| self.add(path, wave, false))
        } else {
            let expected = "is not a tide model: expected the IERS's table of Stokes coefficients, ICGEM files \
                            of the cosine and sine of each wave, or AOD1B's tides";
            Err(Error::in_file(path, non_data(&head).unwrap_or(expected)))
        }
    }

    fn add_list(&mut self, list: &Path) -> Result<()> {
        let mut lines = Lines::open(list)?;
        while let Some(line) = lines.next_filled()? {
            match line.text.split_ascii_whitespace().collect::<Vec<_>>()[..] {
                _ if is_comment(line.text) => {}
                [cos, sin] => self.add_pair([&list.with_file_name(cos), &list.with_file_name(sin)])?,
                _ => return Err(line.error("expected the names of a wave's cos and sin files")),
            }
        }
        self.files.push(list.to_owned());
        Ok(())
    }

    fn add_pair(&mut self, paths: [&Path; 2]) -> Result<()> {
        let (doodson, is_cos) = named_wave(paths[0])?;
        if !is_cos || named_wave(paths[1])? != (doodson, false) {
            let message = format!("this and {} are not the cos and sin of one wave", paths[1].display());
            return Err(Error::in_file(paths[0], message));
        }
        let [cos, sin] = paths.map(|path| FieldFile::read(path, Some(self.max_degree))?.at(0.0));
        let (cos, sin) = (cos?, sin?);
        if cos.is_whole() || sin.is_whole() {
            return Err(Error::in_file(
                paths[0],
                "this or its sin file holds the Earth's whole field, not a tide",
            ));
        }
        assumed(paths[0], "its phases count from the Doodson argument alone, as those of TU Graz's files do");
        self.files.extend(paths.map(Path::to_owned));
        self.add(paths[0], Wave { doodson, cos: cos.coefficients, sin: sin.coefficients }, false)
    }
}

fn named_wave(path: &Path) -> Result<(Doodson, bool)> {
    let message = "its name must give a Doodson number and cos or sin, as in model_255.555_m2_cos.gfc";
    wave_in_name(path).ok_or_else(|| Error::in_file(path, message))
}

/// A wave, and whether it is the ocean's response to the air.
pub fn read_aod1b_wave(path: &Path, max_degree: usize) -> Result<(Wave, bool)> {
    let mut reader = aod1b::Reader::new(Lines::open(path)?)?;
    let Some(name) = reader.header.wave.clone() else {
        return Err(Error::in_file(
            path,
            "names no PARTIAL TIDE; AOD1B's days belong under background.aod1b",
        ));
    };
    let Some(&(_, digits, quarter_turns)) = AOD1B_WAVES.iter().find(|wave| wave.0 == name) else {
        return Err(Error::in_file(path, format!("the wave {} is not one of AOD1B's twelve", quoted(&name))));
    };
    let mut parts = BTreeMap::new();
    while let Some(set) = reader.next_set()? {
        parts.insert(set.kind, reader.coefficients(max_degree)?);
    }
    let (Some(in_phase), Some(quadrature)) = (parts.get("cos"), parts.get("sin")) else {
        return Err(Error::in_file(path, "is cut off or incomplete: expected sets of the types cos and sin"));
    };
    assumed(path, "its phases follow the convention of Doodson and Warburg");
    let (sin, cos) = (f64::from(quarter_turns) * FRAC_PI_2).sin_cos();
    let [cos, sin] = [(cos, sin), (-sin, cos)].map(|(of_in_phase, of_quadrature)| {
        let mut field = Vec::new();
        add_field(&mut field, of_in_phase, in_phase);
        add_field(&mut field, of_quadrature, quadrature);
        field
    });
    Ok((Wave { doodson: Doodson::of(digits), cos, sin }, reader.header.is_ocean))
}

/// The matrix has a row for each wave, and a column for each line.
fn read_admittance([multipliers, matrix]: &[PathBuf; 2], waves: usize) -> Result<Vec<TidalLine>> {
    let (lines, rows) = (read_rows(multipliers, 6)?, read_rows(matrix, 0)?);
    if rows.len() != waves || rows.iter().any(|row| row.len() != lines.len()) {
        let message = format!(
            "expected a row for each of {waves} waves, with a column for each of {} lines",
            lines.len()
        );
        return Err(Error::in_file(matrix, message));
    }
    let line = |(column, multiples): (usize, &Vec<f64>)| {
        if multiples.iter().any(|multiple| multiple.fract() != 0.0 || multiple.abs() > 99.0) {
            return Err(Error::in_file(
                multipliers,
                format!("row {} is not of small whole numbers", column + 1),
            ));
        }
        let shares = rows.iter().map(|row| row[column]).enumerate().filter(|share| share.1 != 0.0).collect();
        Ok(TidalLine { doodson: Doodson(std::array::from_fn(|place| multiples[place] as i8)), shares })
    };
    lines.iter().enumerate().map(line).collect()
}

/// Rows of `width` numbers, or of any number of them if that is 0.
fn read_rows(path: &Path, width: usize) -> Result<Vec<Vec<f64>>> {
    let (mut lines, mut rows) = (Lines::open(path)?, Vec::new());
    while let Some(line) = lines.next_filled()? {
        if !is_comment(line.text) {
            let words = line.text.split_ascii_whitespace();
            let row = words.map(|word| line.float(word, "an entry")).collect::<Result<Vec<f64>>>()?;
            if width > 0 && row.len() != width {
                return Err(line.error(format!("expected {width} numbers, found {}", row.len())));
            }
            rows.push(row);
        }
    }
    Ok(rows)
}
