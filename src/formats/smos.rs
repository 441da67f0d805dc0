//! Daily maps of soil moisture from SMOS: Level 3 of CATDS, one file for each day and pass.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::cf_grid::{GridAxes, GridVariable, list_variables};
use crate::earth::time::Date;
use crate::error::{Error, Result};

const MOISTURE: &str = "Soil_Moisture";
/// 2000-01-01, from which the files count days.
const ORIGIN: f64 = -731.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pass {
    /// Northwards. SMOS passes so at 6 in the morning, local time, and SMAP at 6 in the evening.
    Ascending,
    Descending,
    Both,
}

/// Which retrievals to keep.
#[derive(Clone, Copy)]
pub struct Screen {
    pub pass: Pass,
    /// The largest quality index (DQX) that is accepted, in m³/m³.
    pub max_dqx: f64,
    pub max_rfi_probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retrieval {
    /// Days since 2002-01-01, in UTC.
    pub day: i64,
    /// The soil moisture in m³/m³.
    pub value: f64,
    /// The quality index, if the file has it.
    pub sigma: Option<f64>,
}

pub struct SmosMap {
    moisture: GridVariable,
    /// The day, the second of the day, the quality index and the probability of interference.
    companions: [Option<GridVariable>; 4],
    /// The day and the pass are those in the file's name, if it gives them.
    day: Option<f64>,
    pub pass: Option<Pass>,
}

impl SmosMap {
    /// `None` if the netCDF file is something else.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let held = list_variables(path)?;
        if !held.iter().any(|info| info.name == MOISTURE && !info.has_time) {
            return Ok(None);
        }
        let open = |name| {
            held.iter().any(|info| info.name == name).then(|| GridVariable::open(&[path], name)).transpose()
        };
        let companions = [
            open("Mean_Acq_Time_Days")?,
            open("Mean_Acq_Time_Seconds")?,
            open("Soil_Moisture_Dqx")?,
            open("Rfi_Prob")?,
        ];
        let moisture = GridVariable::open(&[path], MOISTURE)?;
        if let Some(other) = companions.iter().flatten().find(|other| !other.axes.matches(&moisture.axes)) {
            return Err(Error::in_file(path, format!("{} is on another grid than {MOISTURE}", other.name)));
        }
        // SM_OPER_MIR_CLF31A_20150506T000000_20150506T235959_300_002_7.DBL.nc
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let day = name.split('_').find_map(|part| {
            let digits: u32 = part.split_once('T').filter(|(date, _)| date.len() == 8)?.0.parse().ok()?;
            Date::new((digits / 10_000) as i32, digits / 100 % 100, digits % 100).map(Date::days)
        });
        let pass = name.split('_').find(|part| part.starts_with("CLF3")).and_then(|part| {
            match part.chars().last() {
                Some('A') => Some(Pass::Ascending),
                Some('D') => Some(Pass::Descending),
                _ => None,
            }
        });
        if day.is_none() && companions[0].is_none() {
            return Err(Error::in_file(path, "has no Mean_Acq_Time_Days, and no date in its name"));
        }
        Ok(Some(Self { moisture, companions, day, pass }))
    }

    pub fn axes(&self) -> &GridAxes {
        &self.moisture.axes
    }

    /// The retrieval in each of `cells`, if there is one that passes the screen.
    pub fn read(&self, cells: &[usize], screen: &Screen) -> Result<Vec<Option<Retrieval>>> {
        let wanted = |pass: Pass| screen.pass == Pass::Both || screen.pass == pass;
        if !self.pass.is_none_or(wanted) {
            return Ok(vec![None; cells.len()]);
        }
        if screen.pass != Pass::Both && self.pass.is_none() && self.companions[1].is_none() {
            let message = "neither its name nor a Mean_Acq_Time_Seconds tells its pass; ask for \"both\"";
            return Err(Error::in_file(self.moisture.path(0), message));
        }
        let values = self.moisture.read_cells(0..1, cells)?;
        let mut companions = Vec::new();
        for variable in &self.companions {
            companions.push(variable.as_ref().map(|variable| variable.read_cells(0..1, cells)).transpose()?);
        }
        let retrieval = |(index, &value): (usize, &f64)| {
            let [days, seconds, dqx, rfi] = [0, 1, 2, 3].map(|which| {
                companions[which].as_ref().map(|values| values[index]).filter(|value| !value.is_nan())
            });
            let by_the_sun = seconds.map(|seconds| {
                let hour = (seconds / 3600.0 + self.axes().centre(cells[index]).1 / 15.0).rem_euclid(24.0);
                if hour < 12.0 { Pass::Ascending } else { Pass::Descending }
            });
            let good = (0.0..=1.0).contains(&value)
                && wanted(self.pass.or(by_the_sun).unwrap_or(Pass::Both))
                && dqx.is_none_or(|dqx| dqx <= screen.max_dqx)
                && rfi.is_none_or(|rfi| rfi <= screen.max_rfi_probability);
            let day = days.map(|days| days + ORIGIN).or(self.day).filter(|_| good)?;
            Some(Retrieval { day: day as i64, value, sigma: dqx.filter(|&dqx| dqx > 0.0) })
        };
        Ok(values.iter().enumerate().map(retrieval).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
    use crate::formats::test_support::real_data;

    fn screen(pass: Pass) -> Screen {
        Screen { pass, max_dqx: 0.1, max_rfi_probability: 0.2 }
    }

    #[test]
    fn quality_and_pass_screen_the_retrievals() -> Result<()> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("renamed.nc");
        let mut writer = NetcdfWriter::create(&path, "simulated")?;
        writer.latitude_axis(&[-30.0], &[])?;
        writer.longitude_axis(&[148.0, 149.0, 150.0, 151.0], &[])?;
        for (name, values) in [
            (MOISTURE, [0.2; 4]),
            ("Mean_Acq_Time_Days", [741.0; 4]),
            ("Mean_Acq_Time_Seconds", [72_000.0, 72_000.0, 72_000.0, 28_800.0]),
            ("Soil_Moisture_Dqx", [0.03, 0.2, 0.03, 0.05]),
            ("Rfi_Prob", [0.0, 0.0, 0.5, 0.0]),
        ] {
            writer.put(Variable::new(name, &["lat", "lon"], "", ""), &values)?;
        }
        writer.finish()?;
        let map = SmosMap::open(&path)?.unwrap();
        let kept = |sigma| Some(Retrieval { day: 10, value: 0.2, sigma: Some(sigma) });
        assert_eq!(map.read(&[0, 1, 2, 3], &screen(Pass::Ascending))?, [kept(0.03), None, None, None]);
        assert_eq!(map.read(&[0, 1, 2, 3], &screen(Pass::Descending))?, [None, None, None, kept(0.05)]);
        Ok(())
    }

    #[test]
    fn a_real_file_has_the_day_and_pass_of_its_name() -> Result<()> {
        let name = "land/smos/l3-daily/SM_OPER_MIR_CLF31A_20150506T000000_20150506T235959_300_002_7.DBL.nc";
        let Some(path) = real_data(name) else { return Ok(()) };
        let named = SmosMap::open(&path)?.unwrap();
        let cells = Vec::from_iter(0..named.axes().cells());
        let found = named.read(&cells, &screen(Pass::Ascending))?;
        assert!(found.iter().flatten().count() > 1000);
        assert!(found.iter().flatten().all(|found| Some(found.day as f64) == named.day));
        assert_eq!(SmosMap { pass: None, ..named }.read(&cells, &screen(Pass::Ascending))?, found);
        Ok(())
    }
}
