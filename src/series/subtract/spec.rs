//! The argument of `--subtract`: `FILE[#VARIABLE[+VARIABLE]...][,KEY=VALUE]...`.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::formats::text::{parse_number, quoted};

const KEYS: [&str; 5] = ["units", "area_km2", "outline", "sigma", "error"];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Subtrahend {
    /// The files and variables, as the user wrote them.
    pub name: String,
    /// A file or a glob.
    pub files: String,
    /// The variables of a grid, which may hold wildcards, or the column of a table.
    pub selector: Option<String>,
    pub units: Option<String>,
    pub area: Option<Area>,
    pub outline: Option<String>,
    /// A table's column of errors.
    pub sigma: Option<String>,
    /// The error as a share of the signal.
    pub error_share: Option<f64>,
}

/// What a table's heights lie on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Area {
    SquareMetres(f64),
    Region,
}

impl Subtrahend {
    pub fn parse(text: &str) -> Result<Self, String> {
        // A comma starts a setting only before a word and an equals sign, because names and boxes hold commas too.
        let is_key =
            |key: &str| !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let starts_setting = |at: &usize| text[at + 1..].split_once('=').is_some_and(|(key, _)| is_key(key));
        let mut cuts: Vec<usize> = text.match_indices(',').map(|(at, _)| at).filter(starts_setting).collect();
        cuts.push(text.len());
        let name = &text[..cuts[0]];
        let (files, selector) = match name.rsplit_once('#').filter(|_| !Path::new(name).is_file()) {
            Some((files, selector)) => (files, Some(selector.into())),
            None => (name, None),
        };
        let mut parsed = Self { name: name.into(), files: files.into(), selector, ..Self::default() };
        for (key, value) in cuts.windows(2).filter_map(|cut| text[cut[0] + 1..cut[1]].split_once('=')) {
            parsed.set(key, value)?;
        }
        Ok(parsed)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let number = |fits: fn(f64) -> bool, expected: &str| {
            let fault = || format!("{key} must be {expected}, not {}", quoted(value));
            parse_number(value).filter(|&number| number.is_finite() && fits(number)).ok_or_else(fault)
        };
        match key {
            "units" => self.units = Some(value.into()),
            "outline" => self.outline = Some(value.into()),
            "sigma" => self.sigma = Some(value.into()),
            "area_km2" if value == "region" => self.area = Some(Area::Region),
            "area_km2" => {
                let km2 = number(|km2| km2 > 0.0, "a positive number or the word region")?;
                self.area = Some(Area::SquareMetres(1e6 * km2));
            }
            "error" => {
                let is_share = |share| (0.0..=2.0).contains(&share);
                self.error_share = Some(number(is_share, "a share of the signal from 0 to 2, such as 0.3")?);
            }
            _ => return Err(format!("{} is no setting; the settings are {}", quoted(key), KEYS.join(", "))),
        }
        Ok(())
    }

    /// The files, sorted. There is at least one.
    pub fn paths(&self) -> Result<Vec<PathBuf>> {
        if Path::new(&self.files).is_file() {
            return Ok(vec![PathBuf::from(&self.files)]);
        }
        let found = glob::glob(&self.files).into_iter().flatten().flatten();
        let paths: Vec<PathBuf> = found.filter(|path| path.is_file()).collect();
        if paths.is_empty() { Err(self.error("there is no such file")) } else { Ok(paths) }
    }

    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::in_file(Path::new(&self.files), message)
    }
}
