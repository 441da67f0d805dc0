//! The GNSS sites and the wells, with their scores.

use serde_json::{Map, Value, json};

use super::maps::{RATE, variable};
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::separate::problem::{Role, Survey, WellSeries};
use crate::separate::solution::{SiteScores, WellScores};

fn write_places<'a>(
    file: &mut NetcdfWriter,
    kind: &str,
    places: impl Iterator<Item = (&'a str, (f64, f64))>,
) -> Result<()> {
    let (names, (lats, lons)): (Vec<&str>, (Vec<f64>, Vec<f64>)) = places.unzip();
    file.dimension(kind, names.len())?;
    file.labels(&format!("{kind}_name"), kind, &format!("name of the {kind}"), &names)?;
    for (suffix, units, meaning, values) in
        [("lat", "degrees_north", "latitude", lats), ("lon", "degrees_east", "longitude", lons)]
    {
        let variable = Variable::new(&format!("{kind}_{suffix}"), &[kind], units, meaning);
        file.put(variable.standard_name(meaning), &values)?;
    }
    Ok(())
}

pub fn write_sites(
    file: &mut NetcdfWriter,
    survey: &Survey,
    scores: &SiteScores,
    figures: &mut Map<String, Value>,
) -> Result<()> {
    write_places(file, "site", survey.sites.iter().map(|site| (site.name.as_str(), (site.lat, site.lon))))?;
    let role = Variable::new("site_role", &["site"], "", "what became of the site")
        .integer()
        .attribute("flag_values", Role::ALL.map(|(role, _)| role as i32).to_vec())
        .attribute("flag_meanings", Role::ALL.map(|(_, name)| name).join(" "));
    file.put(role, &survey.roles.iter().map(|&role| role as i32).collect::<Vec<_>>())?;
    let (rates, sigmas): (Vec<f64>, Vec<f64>) =
        survey.sites.iter().map(|site| (site.rate, site.sigma)).unzip();
    file.put(variable("site_rate", &["site"], RATE, "uplift that GNSS measured"), &rates)?;
    file.put(variable("site_rate_sigma", &["site"], RATE, "error of the measured uplift"), &sigmas)?;
    for (name, long_name, rates) in [
        ("site_elastic_rate", "part of site_rate that today's loads cause", &survey.elastic),
        ("site_frame_rate", "part of site_rate that the reference frame causes", &survey.frame_rates()),
    ] {
        rates.iter().try_for_each(|rates| file.put(variable(name, &["site"], RATE, long_name), rates))?;
    }
    let mut withheld = json!({"sites": scores.withheld});
    for (name, key, score) in [
        ("prior_uplift_rate", "prior_rms", &scores.prior),
        ("gnss_uplift_rate", "collocation_rms", &scores.collocation),
        ("uplift_rate", "rms", &scores.result),
    ] {
        let long_name = format!("{name} at the site");
        file.put(variable(&format!("site_{name}"), &["site"], RATE, &long_name), &score.values)?;
        withheld[key] = json!(score.overall);
    }
    figures.insert("collocation".into(), json!(survey.hyperparameters));
    if scores.withheld > 0 {
        figures.insert("withheld".into(), withheld);
    }
    Ok(())
}

pub fn write_wells(
    file: &mut NetcdfWriter,
    wells: &[WellSeries],
    scores: &WellScores,
    figures: &mut Map<String, Value>,
) -> Result<()> {
    write_places(file, "well", wells.iter().map(|well| (well.name.as_str(), (well.lat, well.lon))))?;
    let mut means = json!({"wells": wells.len()});
    let WellScores { prior_rmsd, prior_correlation, rmsd, correlation } = scores;
    for (name, score, units, long_name) in [
        ("prior_rmsd", prior_rmsd, "mm", "rms difference of the model's groundwater from the well"),
        ("prior_correlation", prior_correlation, "1", "correlation of the model's groundwater with the well"),
        ("rmsd", rmsd, "mm", "rms difference of the groundwater from the well"),
        ("correlation", correlation, "1", "correlation of the groundwater with the well"),
    ] {
        file.put(variable(&format!("well_{name}"), &["well"], units, long_name), &score.values)?;
        means[name] = json!(score.overall);
    }
    figures.insert("wells".into(), means);
    Ok(())
}
