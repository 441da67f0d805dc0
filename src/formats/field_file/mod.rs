//! Files of Stokes coefficients: GRACE Level-2 (SHM), ICGEM and plain tables, recognised by content.

mod contents;
mod icgem;
mod icgem_writer;
mod plain;
mod records;
mod shm;
#[cfg(test)]
mod tests;
mod variation;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use contents::{Contents, Header};
pub use icgem_writer::icgem_text;
pub(super) use records::{Collector, Record, Words, packed_time};
use variation::Variation;

use super::assumption::assumed;
use super::file_name::{span_in_file_name, span_in_name};
use super::provenance;
use super::text::{Lines, non_data, parse_number};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::gravity::field::{C20, Conventions, Field, TideSystem, is_whole_c20};
use crate::gravity::processing::Processing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// GRACE Level-2, with the keyed header of RL05 or the YAML header of RL06.
    Shm,
    Icgem,
    /// Rows of degree, order, C and S.
    Plain,
}

impl Format {
    /// Tells the format from the start of a file's text.
    pub fn recognise(head: &str) -> Option<Self> {
        let first_words = || head.lines().filter_map(|line| line.split_ascii_whitespace().next());
        if first_words().any(icgem::is_mark) {
            Some(Self::Icgem)
        } else if head.lines().any(shm::is_mark) {
            Some(Self::Shm)
        } else {
            plain::is_table(head).then_some(Self::Plain)
        }
    }
}

#[derive(Debug)]
pub struct FieldFile {
    pub path: PathBuf,
    /// The product or model, as the header names it.
    pub name: Option<String>,
    /// As the file has them. An unstated tide system is told from C20.
    pub conventions: Conventions,
    /// The highest degree in the file.
    pub degree: usize,
    /// From the records, else the header, else the model's name, else the file's name.
    pub span: Option<Span>,
    /// The span comes from the content, not from the file's name.
    pub states_span: bool,
    /// The text above the coefficients.
    pub header_text: String,
    /// The part that does not vary, in the file's conventions.
    constant: Field,
    variation: Variation,
}

impl FieldFile {
    /// Keeps the degrees up to `max_degree`, if the file goes higher.
    pub fn read(path: &Path, max_degree: Option<usize>) -> Result<Self> {
        Self::parse(Lines::open(path)?, max_degree)
    }

    pub fn parse(mut lines: Lines, max_degree: Option<usize>) -> Result<Self> {
        let path = lines.path().to_owned();
        let head = lines.head()?;
        let format = Format::recognise(&head).ok_or_else(|| Error::in_file(&path, unrecognised(&head)))?;
        let Contents { header, degree, mut field, variation } = match format {
            Format::Shm => shm::read(&mut lines, max_degree),
            Format::Icgem => icgem::read(&mut lines, max_degree),
            Format::Plain => plain::read(&mut lines, max_degree),
        }?;
        let stated_span = header.span.or_else(|| span_in_name(header.name.as_ref()?));
        let (states_span, span) = (stated_span.is_some(), stated_span.or_else(|| span_in_file_name(&path)));
        field.span = span;
        let mut conventions = Conventions {
            gm: earthlike(&path, "GM", header.gm, REFERENCE_GM, "m³/s²")?,
            radius_m: earthlike(&path, "radius", header.radius_m, REFERENCE_RADIUS_M, "m")?,
            tide_system: TideSystem::ZeroTide,
        };
        let c20 = field.coefficients.get(C20).map_or(0.0, |&c20| variation.base_value(C20).unwrap_or(c20));
        let shown = TideSystem::shown_by(c20 * conventions.scale(2));
        if let Some((stated, shown)) = header.tide_system.zip(shown).filter(|(stated, shown)| stated != shown)
        {
            let (path, stated, shown) = (path.display(), stated.name(), shown.name());
            tracing::warn!("{path}: the header says {stated} and is believed, but C20 looks {shown}");
        }
        conventions.tide_system = header.tide_system.or(shown).unwrap_or(TideSystem::ZeroTide);
        state_assumptions(&path, &header, span.is_some());
        // An anomaly has no permanent tide, so its system does not matter.
        if header.tide_system.is_none() && is_whole_c20(c20) {
            assume_tide_system(&path, shown);
        }
        let (header_text, file_name) = (header_text(&head), provenance::file_name(&path));
        let names = [header.name.as_deref().unwrap_or_default(), &file_name];
        let is_anomaly = span.is_some() && !is_whole_c20(c20);
        field.processing = Arc::new(provenance::of_field(&names, &header_text, is_anomaly));
        Ok(Self {
            path,
            name: header.name,
            conventions,
            degree,
            span,
            states_span,
            header_text,
            constant: field,
            variation,
        })
    }

    /// What its names and its header say has been done to it.
    pub fn processing(&self) -> &Processing {
        &self.constant.processing
    }

    pub fn varies_with_time(&self) -> bool {
        !self.variation.is_empty()
    }

    pub fn has_sigmas(&self) -> bool {
        self.constant.sigmas.iter().any(|&sigma| sigma > 0.0) || self.variation.has_sigmas()
    }

    /// `GAA`, `GAB`, `GAC` or `GAD`, if the header or the name says that this is such a product.
    pub fn dealiasing_product(&self) -> Option<&'static str> {
        let file_name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let product = [self.name.as_deref().unwrap_or_default(), &file_name].into_iter().find_map(|name| {
            let name = name.to_ascii_uppercase();
            ["GSM", "GAA", "GAB", "GAC", "GAD"]
                .into_iter()
                .find(|product| name.contains(&format!("{product}-2")))
        });
        product.filter(|&product| product != "GSM")
    }

    /// The field at `time`, in the reference conventions.
    pub fn at(&self, time: f64) -> Result<Field> {
        let mut field = self.constant.clone();
        self.variation.add_to(&mut field, time).map_err(|reason| Error::in_file(&self.path, reason))?;
        self.conventions.convert(&mut field);
        // Files fill the degrees that they did not estimate with C00 = 1 and zeros.
        let informative = |&i: &usize| field.coefficients[i] != 0.0 && (i > 0 || !field.is_whole());
        field.min_degree = (0..field.coefficients.len().min(4)).find(informative).map_or(2, |i| i.min(1));
        Ok(field)
    }

    /// The field at the middle of its span, in the reference conventions.
    pub fn field(&self) -> Result<Field> {
        match self.span {
            None if self.varies_with_time() => Err(Error::in_file(
                &self.path,
                "is a model that varies with time, not the field of one epoch",
            )),
            span => self.at(span.map_or(0.0, Span::mid)),
        }
    }
}

fn state_assumptions(path: &Path, header: &Header, is_dated: bool) {
    if header.gm.is_none() {
        let constants = format!("GM = {REFERENCE_GM:e} m³/s² and a radius of {REFERENCE_RADIUS_M} m");
        assumed(path, format_args!("its coefficients are fully normalised, for {constants}"));
    }
    if is_dated && header.span.is_none() {
        assumed(path, "the dates in its name are those of its data");
    }
}

/// For a whole field that states no tide system. `shown` is the one to which its C20 points, if any.
pub(super) fn assume_tide_system(path: &Path, shown: Option<TideSystem>) {
    match shown {
        Some(system) => {
            assumed(path, format_args!("it is in the {} system, as its C20 shows", system.name()))
        }
        None => assumed(path, "it is in the zero_tide system, although its C20 fits none"),
    }
}

fn header_text(head: &str) -> String {
    let is_key = |word: &str| {
        let keys = ["gfc", "gfct", "GRCOF2", "GRCOEF", "GRDOTA"];
        keys.iter().any(|key| word.eq_ignore_ascii_case(key)) || parse_number(word).is_some()
    };
    let is_record = |line: &str| matches!(Words::of(line).as_slice(), [key, degree, _, _, ..] if is_key(key) && degree.parse::<u32>().is_ok());
    head.lines().take_while(|line| !is_record(line)).flat_map(|line| [line, "\n"]).collect()
}

fn unrecognised(head: &str) -> &'static str {
    if let Some(reason) = non_data(head) {
        reason
    } else if head.starts_with("%=SNX") {
        "holds normal equations (SINEX), not a gravity field"
    } else {
        "is not a gravity field: expected GRACE Level-2 (GRCOF2 records), ICGEM (gfc records) or rows of degree, order, C, S"
    }
}

/// A constant from the header, which must be the Earth's and in SI units.
fn earthlike(path: &Path, name: &str, stated: Option<f64>, usual: f64, unit: &str) -> Result<f64> {
    match stated {
        Some(value) if (value / usual - 1.0).abs() > 0.01 => Err(Error::in_file(
            path,
            format!("its {name}, {value:e}, is not the Earth's in {unit} ({usual:e})"),
        )),
        _ => Ok(stated.unwrap_or(usual)),
    }
}
