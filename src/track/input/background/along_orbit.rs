//! Each force of `[background]` along a given orbit, to be compared with those of other programs.

use std::fmt::Write;
use std::path::Path;

use nalgebra::Vector3;
use serde::Deserialize;

use super::files::BackgroundFiles;
use crate::cluster::Cluster;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::field_file::FieldFile;
use crate::formats::table::Table;
use crate::orbit::forces::{Force, Forces, State};
use crate::orbit::time_scales::MARGIN_S;
use crate::run::Inputs;
use crate::run::config::ConfigText;
use crate::track::background::settings::BackgroundSettings;

const COLUMNS: [&str; 7] = ["seconds", "x", "y", "z", "vx", "vy", "vz"];

/// The other tables of a config are passed over.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Config {
    background: BackgroundSettings,
}

/// A CSV table with a row for each celestial state in `orbit`: its Earth-fixed position and velocity, and the
/// acceleration by each force in the celestial frame.
pub fn forces_along_orbit(config: &Path, day: Date, orbit: &Path) -> Result<String> {
    let (cluster, mut inputs) = (Cluster::solo(), Inputs::new(config.parent().unwrap_or(Path::new(""))));
    let (Config { background }, _) = ConfigText::read(config, &[], &cluster)?.parse()?;
    let static_field = match inputs.optional_file("background.static", background.static_field.as_ref())? {
        Some(path) => {
            let file = FieldFile::read(&path, background.max_degree)?;
            file.at(background.static_epoch.unwrap_or(day).days())?.coefficients
        }
        None => Vec::new(),
    };
    let models = BackgroundFiles::open(&background, &mut inputs, &cluster)?.models(day, static_field)?;
    let (forces, states) = (Forces::new(day, &models)?, read_states(orbit)?);
    let parts = Force::ALL.map(|force| forces.acceleration_by(force, &states));

    let names = ["position", "velocity"].into_iter().chain(Force::ALL.map(Force::name));
    let mut text =
        names.fold("seconds".to_owned(), |text, name| format!("{text},{name}_x,{name}_y,{name}_z"));
    for (row, state) in states.iter().enumerate() {
        let (position, velocity) =
            forces.frames().at(state.seconds).terrestrial_state(&state.position, &state.velocity);
        write!(text, "\n{}", state.seconds).map_err(Error::other)?;
        for vector in [position, velocity].into_iter().chain(parts.iter().map(|part| part[row])) {
            write!(text, ",{:e},{:e},{:e}", vector.x, vector.y, vector.z).map_err(Error::other)?;
        }
    }
    Ok(text + "\n")
}

fn read_states(path: &Path) -> Result<Vec<State>> {
    let table = Table::read(path, &COLUMNS)?;
    let columns =
        COLUMNS.iter().map(|&name| table.numbers(table.column(&[name])?)).collect::<Result<Vec<_>>>()?;
    let state = |row: usize| {
        let vector = |first: usize| Vector3::from_fn(|axis, _| columns[first + axis][row]);
        let state = State { seconds: columns[0][row], position: vector(1), velocity: vector(4) };
        if !(-MARGIN_S..=86_400.0 + MARGIN_S).contains(&state.seconds) || state.position.norm() < 6.3e6 {
            return Err(
                table.error(row, "expected seconds within the day, and a position above the Earth in m")
            );
        }
        Ok(state)
    };
    (0..table.len()).map(state).collect()
}
