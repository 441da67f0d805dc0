//! The steps that earthquakes made, which the result keeps apart from the water.

use super::units::in_mm;
use crate::earth::earthquakes;
use crate::earth::grid::Bounds;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::mascon_result::{EARTHQUAKES, MasconResult};
use crate::report::{Map, Page, Scale, number};

pub const TIMES: &str = "earthquake_time";
/// A map reaches this far to each side of the largest step, in degrees of arc.
const REACH_DEG: f64 = 13.0;

pub fn add_earthquakes(page: &mut Page, result: &MasconResult) -> Result<()> {
    result.file.check_shape(EARTHQUAKES, &[result.spans.len(), result.grid.cell_count()])?;
    let (mut rows, mut maps) = (Vec::new(), Vec::new());
    for time in result.file.values(TIMES)? {
        let epochs = result.observed_epochs();
        let before = epochs.iter().rfind(|&&epoch| result.spans[epoch].end <= time);
        let after = epochs.iter().find(|&&epoch| result.spans[epoch].start > time);
        let (Some(&before), Some(&after)) = (before, after) else { continue };
        let mut step = in_mm(&result.complete(EARTHQUAKES, &[after])?);
        let earlier = in_mm(&result.complete(EARTHQUAKES, &[before])?);
        step.iter_mut().zip(earlier).for_each(|(step, earlier)| *step -= earlier);

        let peak = (0..step.len()).max_by(|&a, &b| step[a].abs().total_cmp(&step[b].abs())).unwrap_or(0);
        let (lat, lon) = result.grid.centre(peak);
        let along = (REACH_DEG / lat.to_radians().cos()).min(180.0);
        let (south, north) = ((lat - REACH_DEG).max(-90.0), (lat + REACH_DEG).min(90.0));
        // The map is blank where no earthquake reaches.
        step.iter_mut().filter(|step| **step == 0.0).for_each(|step| *step = f64::NAN);
        let (name, size) = (name_of(time), step[peak].abs().max(1.0));
        let map =
            Map::new(&format!("Step at {name}"), "mm of water").scale(Scale::Diverging).limits(-size, size);
        maps.push(map.cells(&result.grid, &step).view(Bounds {
            south,
            north,
            west: lon - along,
            east: lon + along,
        }));

        let dates = [time, result.spans[before].mid(), result.spans[after].mid()];
        let extremes = [f64::min, f64::max].map(|pick| number(step.iter().copied().fold(0.0, pick)));
        rows.push(
            [name]
                .into_iter()
                .chain(dates.map(|day| Date::from_days(day).to_string()))
                .chain(extremes)
                .collect(),
        );
    }
    if !rows.is_empty() {
        page.section("Earthquakes");
        page.note(
            "Earthquakes move rock, so they are estimated apart and are in none of the other maps and series. A step \
             is the change from the last epoch before the earthquake to the first after it, as a height of water.",
        );
        page.table(
            &["Earthquake", "Date", "Epoch before", "Epoch after", "Lowest step (mm)", "Highest step (mm)"],
            rows,
        );
        maps.into_iter().for_each(|map| page.figure(map.small(), ""));
    }
    Ok(())
}

/// The result holds only the date, so a user's own earthquake is named by that.
fn name_of(time: f64) -> String {
    match earthquakes::builtin().into_iter().find(|quake| quake.date.days() == time) {
        Some(quake) => quake.name[..1].to_uppercase() + &quake.name[1..].replace('_', " "),
        None => Date::from_days(time).to_string(),
    }
}
