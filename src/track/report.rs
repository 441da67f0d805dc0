//! The page that `geomass report` makes of `track.nc`.

use crate::earth::grid::Grid;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::linalg::statistics::median;
use crate::report::{Map, Options, Page, Plot, Scale, number};

/// The cells of the maps, which are about as wide as the satellites are apart.
const CELL_DEG: f64 = 2.0;
/// The maps of the mean and the rms take this many days at most, evenly spread.
const MOST_MAPPED_DAYS: usize = 400;
/// The table of days lists those that were left out, and then others up to this many rows.
const MOST_LISTED_DAYS: usize = 100;
/// The hours of the first day that are drawn against time.
const HOURS_DRAWN: f64 = 6.0;

/// The days of a result, and the unit in which their residuals are shown.
struct Days<'a> {
    file: &'a ResultReader,
    times: Vec<f64>,
    /// The places of those that have normal equations; never empty.
    used: Vec<usize>,
    unit: &'static str,
    per_si_unit: f64,
}

impl Days<'_> {
    fn date(&self, place: usize) -> String {
        Date::from_days(self.times[place]).to_string()
    }

    fn series(&self, name: &str) -> Result<Vec<f64>> {
        self.file.shaped(name, &[self.times.len()])
    }

    fn in_unit(&self, values: Vec<f64>) -> Vec<f64> {
        values.into_iter().map(|value| self.per_si_unit * value).collect()
    }

    /// Calls `visit` with the cell and the value of each residual of a day.
    fn along_track(&self, place: usize, grid: &Grid, mut visit: impl FnMut(usize, f64)) -> Result<()> {
        let [lat, lon, values] =
            ["residual_lat", "residual_lon", "residual"].map(|name| self.file.slice(name, &[place]));
        for ((lat, lon), value) in lat?.into_iter().zip(lon?).zip(self.in_unit(values?)) {
            if lat.abs() <= 90.0 && (lon + value).is_finite() {
                visit(grid.locate(lat, lon), value);
            }
        }
        Ok(())
    }

    /// The mean of `of(residual)` in each cell over some days.
    fn cell_means(&self, places: &[usize], grid: &Grid, of: fn(f64) -> f64) -> Result<Vec<f64>> {
        let mut sums = vec![(0.0, 0.0); grid.cell_count()];
        for &place in places {
            self.along_track(place, grid, |cell, value| {
                sums[cell] = (sums[cell].0 + of(value), sums[cell].1 + 1.0)
            })?;
        }
        Ok(sums.into_iter().map(|(sum, count)| sum / count).collect())
    }
}

pub fn page(file: &ResultReader, _: &Options) -> Result<Page> {
    let times = Vec::from_iter(file.spans()?.iter().map(|span| span.mid()));
    let flags = file.shaped("used", &[times.len()])?;
    let used = Vec::from_iter((0..times.len()).filter(|&place| flags[place] == 1.0));
    if used.is_empty() {
        return Err(file.error("has no day that was used"));
    }
    let is_rate = file.text_of_variable("residual", "units").as_deref() == Some("m s-1");
    let (unit, per_si_unit) = if is_rate { ("µm/s", 1e6) } else { ("nm/s²", 1e9) };
    let days = Days { file, times, used, unit, per_si_unit };

    let is_simulated = file.number("simulated") == Some(1.0);
    let mut page =
        Page::new(if is_simulated { "Residuals of simulated tracking" } else { "Residuals of the tracking" });
    let (count, rms) = (days.times.len(), days.in_unit(days.series("residual_rms")?));
    let typical = median(days.used.iter().map(|&place| rms[place])).unwrap_or(f64::NAN);
    page.facts(&[
        ("Observable", file.text("observable").unwrap_or_default()),
        ("Days", format!("{count}, from {} to {}", days.date(0), days.date(count - 1))),
        ("Days left out", (count - days.used.len()).to_string()),
        ("Degrees", format!("2 to {}", file.number("max_degree").unwrap_or(f64::NAN))),
        ("Residual rms of the median day", format!("{} {unit}", number(typical))),
    ]);
    add_ground_track(&mut page, &days)?;
    add_spectrum(&mut page, &days)?;
    add_weights(&mut page, &days, &rms)?;
    add_table(&mut page, &days, &rms)?;
    Ok(page)
}

fn add_ground_track(page: &mut Page, days: &Days) -> Result<()> {
    page.section("Along the ground track");
    let grid = Grid::equal_area(CELL_DEG);
    let labels = Vec::from_iter(days.used.iter().map(|&place| days.date(place)));
    page.slider(
        Map::new("Residuals of one day", days.unit).cells(&grid, &[]),
        &labels,
        |frame| days.cell_means(&days.used[frame..=frame], &grid, |value| value),
        "What the a-priori field does not explain, below the point between the satellites. It is the signal that \
         mascon and daily fit, together with the noise.",
    )?;
    let mapped =
        Vec::from_iter(days.used.iter().copied().step_by(days.used.len().div_ceil(MOST_MAPPED_DAYS)));
    let mean = days.cell_means(&mapped, &grid, |value| value)?;
    let map = Map::new("Mean of the residuals", days.unit).cells(&grid, &mean).small();
    page.figure(map, &format!("Over {} day(s).", mapped.len()));
    let rms =
        Vec::from_iter(days.cell_means(&mapped, &grid, |value| value * value)?.into_iter().map(f64::sqrt));
    let map = Map::new("Rms of the residuals", days.unit).cells(&grid, &rms).scale(Scale::Sequential).small();
    page.figure(map, "Water and ice show as patches, and faults of the instruments as single tracks.");
    let first = days.used[0];
    let (seconds, values) =
        (days.file.slice("residual_seconds", &[first])?, days.file.slice("residual", &[first])?);
    let step = median(seconds.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| step.is_finite()))
        .unwrap_or(0.0);
    let (mut hours, mut drawn) = (Vec::new(), Vec::new());
    for (at, value) in days.in_unit(values).into_iter().enumerate().take(seconds.len()) {
        if seconds[at] - seconds[0] < HOURS_DRAWN * 3600.0 {
            // A missing value keeps the line from crossing a gap.
            let is_after_gap = at > 0 && seconds[at] - seconds[at - 1] > 1.5 * step;
            hours.push(seconds[at] / 3600.0);
            drawn.push(if is_after_gap { f64::NAN } else { value });
        }
    }
    let plot = Plot::new(&format!("The first hours of {}", days.date(first)), "hour of the day", days.unit);
    page.figure(plot.line("", &hours, &drawn), "");
    Ok(())
}

fn add_spectrum(page: &mut Page, days: &Days) -> Result<()> {
    page.section("Spectrum");
    let frequencies = days.file.values("frequency")?;
    let power = days.file.shaped("spectrum", &[days.times.len(), frequencies.len()])?;
    let (mut millihertz, mut curves) = (Vec::new(), [const { Vec::new() }; 3]);
    for (band, frequency) in frequencies.iter().enumerate() {
        let of_days = power.iter().skip(band).step_by(frequencies.len()).filter(|power| **power > 0.0);
        let mut amplitudes = days.in_unit(of_days.map(|power| power.sqrt()).collect());
        amplitudes.sort_by(f64::total_cmp);
        if let (Some(middle), Some(&least), Some(&most)) =
            (median(amplitudes.iter().copied()), amplitudes.first(), amplitudes.last())
        {
            millihertz.push(1e3 * frequency);
            curves.iter_mut().zip([middle, most, least]).for_each(|(curve, value)| curve.push(value));
        }
    }
    let labels = if days.used.len() > 1 { &["median of the days", "highest", "lowest"][..] } else { &[""] };
    let plot = Plot::new("Spectrum of the residuals", "frequency, mHz", &format!("{} per √Hz", days.unit));
    let plot =
        labels.iter().zip(&curves).fold(plot, |plot, (label, curve)| plot.line(label, &millihertz, curve));
    page.figure(
        plot.log_y().log_x(),
        "The amplitude spectral density, from stretches without a gap. A revolution is 0.18 mHz, and degree n \
         reaches n times that. Gravity differences are shown after their filter.",
    );
    Ok(())
}

fn add_weights(page: &mut Page, days: &Days, rms: &[f64]) -> Result<()> {
    page.section("The days");
    let weights = days.series("weight")?;
    let (used, left_out): (Vec<usize>, Vec<usize>) =
        (0..days.times.len()).partition(|place| days.used.binary_search(place).is_ok());
    let mut plot = Plot::over_time("Weights", "relative to the median day").small();
    for (label, places) in
        [("used", used), ("left out", left_out)].into_iter().filter(|(_, places)| !places.is_empty())
    {
        let (times, weights): (Vec<f64>, Vec<f64>) =
            places.iter().map(|&place| (days.times[place], weights[place])).unzip();
        plot = plot.dots(label, &times, &weights);
    }
    page.figure(plot, "The inverse of each day's noise variance, which its normal equations already hold.");
    let plot =
        Plot::over_time("Residuals and noise", days.unit).small().dots("residual rms", &days.times, rms);
    page.figure(
        plot.dots("noise", &days.times, &days.in_unit(days.series("sigma")?)),
        "The noise is that of one unfiltered observation.",
    );
    Ok(())
}

fn add_table(page: &mut Page, days: &Days, rms: &[f64]) -> Result<()> {
    let (counts, weights, notes) =
        (days.series("observations")?, days.series("weight")?, days.file.labels("note")?);
    let mut header =
        ["Day", "Observations", &format!("Rms, {}", days.unit), "Weight"].map(String::from).to_vec();
    let mut columns = vec![counts, rms.to_vec(), weights];
    for name in days.file.text("statistics").unwrap_or_default().split_whitespace() {
        let (mut unit, mut values) =
            (days.file.text_of_variable(name, "units").unwrap_or_default(), days.series(name)?);
        if days.file.text_of_variable("residual", "units").as_ref() == Some(&unit) {
            (unit, values) = (days.unit.into(), days.in_unit(values));
        }
        let words = name.replace('_', " ");
        header.push(if matches!(unit.as_str(), "" | "1") { words } else { format!("{words}, {unit}") });
        columns.push(values);
    }
    header.push("Note".into());
    let mut places = Vec::from_iter(0..days.times.len());
    places.sort_by_key(|place| days.used.binary_search(place).is_ok());
    places.truncate(MOST_LISTED_DAYS.max(days.times.len() - days.used.len()));
    places.sort_unstable();
    let row = |&place: &usize| {
        let cell = |values: &Vec<f64>| match values[place] {
            missing if missing.is_nan() => String::new(),
            whole if whole.fract() == 0.0 => whole.to_string(),
            value => number(value),
        };
        let fate = if days.used.binary_search(&place).is_ok() { "" } else { "Left out: " };
        let note = format!("{fate}{}", notes.get(place).map_or("", String::as_str));
        [days.date(place)].into_iter().chain(columns.iter().map(cell)).chain([note]).collect()
    };
    page.table(&Vec::from_iter(header.iter().map(String::as_str)), places.iter().map(row).collect());
    if places.len() < days.times.len() {
        page.note("Of the days that were used, only the first are listed. The result holds all.");
    }
    Ok(())
}
