use super::*;
use crate::assimilate::config::Perturbations;
use crate::assimilate::ensemble::forecast::{Column, Forecast, Trajectory, WeatherErrors};
use crate::assimilate::ensemble::noise::Key;
use crate::earth::time::Date;
use crate::formats::table::Table;
use crate::formats::test_support::real_data;
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

fn run(parameters: Parameters, weather: &[Day], errors: Option<WeatherErrors>) -> (Constants, Trajectory) {
    let column = Column { constants: Constants::new(parameters), place: (0.0, 0.0), rain: None, fit: None };
    let (states, mut trajectory) = (column.cold_start(1), Trajectory::default());
    Forecast { column: &column, errors, first_day: 0, weather, first_pack: 0, states: &states }
        .run_into(&mut trajectory);
    (column.constants, trajectory)
}

/// The parameters and the weather of one of the reference runs.
fn reference_input(
    folder: &std::path::Path,
    cell: &str,
    set: ParameterSet,
    set_name: &str,
) -> (Parameters, Vec<Day>) {
    let table = Table::read(&folder.join("parameters.csv"), &["cell"]).unwrap();
    let (mut parameters, mut latitude) = (Parameters::of(set), 0.0);
    for line in
        (0..table.len()).filter(|&line| [table.text(line, 0), table.text(line, 1)] == [cell, set_name])
    {
        let values = [3, 4].map(|column| table.number(line, column).unwrap());
        match Parameter::ALL.into_iter().find(|parameter| parameter.name() == table.text(line, 2)) {
            Some(mapped) if mapped.belongs_to_cell() || mapped == Parameter::Drainage => {
                parameters[mapped] = values
            }
            Some(published) => assert_eq!(parameters[published], values),
            None => latitude = values[0],
        }
    }
    let table = Table::read(&folder.join("forcing.csv"), &["cell"]).unwrap();
    let dates = table.dates(1).unwrap();
    let day = |line: usize| {
        let [precipitation, tmin, tmax, shortwave, wind, pressure, albedo] =
            std::array::from_fn(|i| table.number(line, i + 2).unwrap());
        let daylight =
            Sun::on(Date::from_days(dates[line]).day_of_year()).daylight(latitude.to_radians().sin_cos());
        Day { precipitation, tmin, tmax, shortwave, wind, pressure, albedo, daylight }
    };
    (parameters, (0..table.len()).filter(|&line| table.text(line, 0) == cell).map(day).collect())
}

#[test]
fn every_state_and_flux_matches_the_reference_runs() {
    let Some(folder) = real_data("land/w3-reference") else { return };
    let states = ["S0", "Ss", "Sd", "DrySnow", "FreeWater", "Mleaf"]
        .map(|name| [1, 2].map(|unit| format!("{name}_{unit}")));
    let others = ["Sg", "Sr", "fsat", "Etot", "Qtot", "", "E0", "TWS"];
    let names = Vec::from_iter(states.as_flattened().iter().map(String::as_str).chain(others));
    for cell in ["tropical", "semiarid", "snowy"] {
        for (set, set_name) in [(ParameterSet::V05, "v05"), (ParameterSet::Global, "global")] {
            let (parameters, weather) = reference_input(&folder, cell, set, set_name);
            let (_, trajectory) = run(parameters, &weather, None);
            let table =
                Table::read(&folder.join(format!("expected_{cell}_{set_name}.csv")), &["date"]).unwrap();
            assert_eq!(table.len(), trajectory.days());
            for (row, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
                for (day, expected) in
                    table.numbers(table.column(&[name]).unwrap()).unwrap().into_iter().enumerate()
                {
                    let found = trajectory.row(day, row)[0].0[3];
                    assert!(
                        (found - expected).abs() < 1e-8,
                        "{cell} {set_name} {name} day {day}: {found} for {expected}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_balance_closes_and_no_store_goes_negative_in_wild_weather() {
    let key = Key::new(5, "test");
    let day = |day: i64| {
        let [rain, cold, wind] =
            [0, 1, 2].map(|which| key.at(which).at(day / [1, 40, 3][which as usize]).uniform());
        let precipitation = if (700..2500).contains(&day) { 0.0 } else { 400.0 * rain.powi(20) };
        let (tmin, wind) = (45.0 - 100.0 * cold, (30.0 * wind - 10.0).max(0.0));
        Day {
            precipitation,
            tmin,
            tmax: tmin + 15.0 * rain,
            shortwave: 400.0 * rain,
            wind,
            pressure: 9e4,
            albedo: 0.2,
            daylight: 0.02 + 0.98 * cold,
        }
    };
    let weather = Vec::from_iter((0..3000).map(day));
    for set in [ParameterSet::V05, ParameterSet::Global] {
        let (constants, trajectory) =
            run(Parameters::of(set), &weather, Some(WeatherErrors { key, sizes: Perturbations::default() }));
        for (day, lane) in (1..3000).flat_map(|day| (0..8).map(move |lane| (day, lane))) {
            let value = |day, row| trajectory.row(day, row)[0].0[lane];
            let stores = (0..row::STATES).filter(|state| !(row::LEAVES..row::GROUNDWATER).contains(state));
            let change: f64 = stores
                .map(|state| constants.water_per_unit(state) * (value(day, state) - value(day - 1, state)))
                .sum();
            let net =
                value(day, row::PRECIPITATION) - value(day, row::EVAPORATION) - value(day, row::STREAMFLOW);
            assert!((change - net).abs() < 1e-10, "day {day}: {change} against {net}");
            assert!((0..row::COUNT).all(|row| (0.0..1e5).contains(&value(day, row))), "day {day}");
        }
    }
}

#[test]
fn radiation_follows_the_worked_example_of_fao_56() {
    // 20°S on 3 September has 32.2 MJ/m² at the top of the atmosphere.
    let found = Sun::on(246).shortwave((-20f64).to_radians().sin_cos(), 16.0) * 0.0864;
    assert!((found - 0.16 * 4.0 * 32.2).abs() < 0.04, "{found}");
}

/// The rows of the last day, for two packs of members.
struct LastDay<'a>(&'a [Constants<Pack>], &'a [Day]);

impl Kernel for LastDay<'_> {
    type Output = Vec<Pack>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Vec<Pack> {
        let mut rows: Vec<_> = (0..2 * row::STATES).map(|at| self.0[at % 2].cold_start()[at / 2]).collect();
        rows.resize(2 * row::COUNT, Pack::ZERO);
        for day in self.1 {
            let (mut work, before) = ([Work::default(); 2], rows.clone());
            let [precipitation, shortwave] = [day.precipitation, day.shortwave].map(Pack::splat);
            work.iter_mut()
                .for_each(|work| work.forcing = Forcing { precipitation, shortwave, warming: Pack::ZERO });
            step::<L, Pack>(self.0, day, 0.0, &mut work, &before, &mut rows);
        }
        rows
    }
}

#[test]
fn a_member_with_its_own_parameters_runs_as_it_would_alone() {
    let key = Key::new(3, "test");
    let parameters = |member: usize| {
        let mut parameters = Parameters::of(ParameterSet::V05);
        for (index, adjustable) in ADJUSTABLE.iter().enumerate() {
            adjustable.shift(&mut parameters, 4.0 * key.at(member as i64).at(index as i64).uniform() - 2.0);
        }
        parameters
    };
    let day = |day: i64| {
        let (precipitation, tmin) =
            (30.0 * key.at(-1).at(day).uniform().powi(5), 12.0 * (day as f64 / 9.0).sin());
        let (shortwave, wind, pressure, albedo, daylight) = (200.0, 2.0, 9e4, 0.2, 0.5);
        Day { precipitation, tmin, tmax: tmin + 8.0, shortwave, wind, pressure, albedo, daylight }
    };
    let weather = Vec::from_iter((0..110).map(day));
    let together = dispatch(LastDay(&Constants::of_members(2, parameters), &weather));
    for member in 0..16 {
        let (_, alone) = run(parameters(member), &weather, None);
        for row in 0..row::COUNT {
            assert_eq!(
                together[2 * row + member / 8].0[member % 8],
                alone.row(109, row)[0].0[0],
                "{member}, {row}"
            );
        }
    }
}
