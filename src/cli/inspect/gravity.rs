//! Fields, normal equations, technical notes and filters.

use super::facts::Facts;
use super::probe::Probe;
use crate::error::Result;
use crate::formats::field_file::{FieldFile, Format};
use crate::formats::normals::{NormalsOptions, describe, is_normals};
use crate::formats::technical_note::{Basis, Note};
use crate::formats::{ddk, gia, provenance};
use crate::gravity::field::{C21, C30, Conventions};
use crate::gravity::filter::Filter;

fn with_constants(facts: Facts, conventions: Conventions) -> Facts {
    facts
        .with("gm", conventions.gm)
        .with("radius_m", conventions.radius_m)
        .with("tide_system", conventions.tide_system.name())
}

pub fn field(probe: &Probe) -> Result<Option<Facts>> {
    let Some(format) = Format::recognise(&probe.head) else { return Ok(None) };
    let file = FieldFile::read(probe.path, None)?;
    let content = if let Some(product) = file.dealiasing_product() {
        format!("{product} product (a model of atmosphere or ocean)")
    } else if file.varies_with_time() {
        "gravity field with terms that vary in time".to_owned()
    } else if file.field()?.is_whole() {
        "whole gravity field".to_owned()
    } else if file.span.is_none() && gia::rates_in(&file).is_ok() {
        "yearly rates, or anomalies without a date".to_owned()
    } else {
        "anomalies".to_owned()
    };
    let facts = Facts::new(match format {
        Format::Shm => "GRACE Level-2 (SHM)",
        Format::Icgem => "ICGEM gravity field",
        Format::Plain => "table of Stokes coefficients",
    });
    let facts = facts
        .with("content", content)
        .with("name", file.name.clone())
        .covering(file.span)
        .with("max_degree", file.degree)
        .with("sigmas", file.has_sigmas())
        .processed(file.processing());
    Ok(Some(if format == Format::Plain { facts } else { with_constants(facts, file.conventions) }))
}

pub fn normals(probe: &Probe) -> Result<Option<Facts>> {
    if !is_normals(probe.path) {
        return Ok(None);
    }
    let file = describe(probe.path, &NormalsOptions::default())?;
    let facts = Facts::new(file.format.to_string())
        .covering(file.span)
        .with("min_degree", file.degrees.min)
        .with("max_degree", file.degrees.max)
        .with("parameters", file.parameters.len())
        .with("apriori_field", file.has_apriori())
        .with("files", Some(file.files().len()).filter(|&count| count > 1))
        .processed(&provenance::of_names(&[&provenance::file_name(&file.path)]));
    Ok(Some(with_constants(facts, file.conventions)))
}

pub fn technical_note(probe: &Probe) -> Result<Option<Facts>> {
    let Some(note) = Note::recognise(&probe.head) else { return Ok(None) };
    let table = note.read(probe.path)?;
    let Basis { product, rebound } = Basis::of(probe.path)?;
    let is_of_rl05 = product.major_release() == Some(5);
    let format = match note {
        Note::Degree1 if is_of_rl05 => "degree-1 table of RL05",
        Note::Degree1 if !probe.head.to_ascii_uppercase().contains("GRCOF2") => "degree-1 table",
        Note::Degree1 => "degree-1 table (TN-13)",
        Note::LowDegrees if table.has(C21) => "C20, C30, C21 and S21 table (GravIS)",
        Note::LowDegrees if table.has(C30) => "C20 and C30 table (TN-14)",
        Note::LowDegrees if is_of_rl05 || probe.head.contains("Note 07") => "C20 table (TN-07)",
        Note::LowDegrees => "C20 table (TN-11)",
    };
    let facts = Facts::new(format).with("epochs", table.spans.len()).covering(table.spans);
    Ok(Some(
        facts.with("centre", product.centre).with("release", product.release).with("rebound_model", rebound),
    ))
}

pub fn ddk_filter(probe: &Probe) -> Result<Option<Facts>> {
    Ok(match ddk::is_start(&probe.start).then(|| ddk::read(probe.path)).transpose()? {
        Some(Filter::ByOrder { max_degree, blocks }) => Some(
            Facts::new("DDK filter")
                .with("min_degree", blocks[0].first_degree)
                .with("max_degree", max_degree),
        ),
        _ => None,
    })
}
