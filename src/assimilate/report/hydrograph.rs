//! Streamflow as hydrologists plot it: over time under its rain, around its largest flood, and by duration.

use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::linalg::statistics::mean;
use crate::linalg::statistics::median;
use crate::report::{Page, Plot};

/// The close-up of a flood reaches this many samples to either side of the peak.
const AROUND_FLOOD: usize = 30;
/// A flow-duration curve has at most this many points.
const DURATION_POINTS: usize = 500;

pub struct Hydrograph<'a> {
    pub name: &'a str,
    pub unit: &'a str,
    pub times: &'a [f64],
    /// The label and the ensemble mean of each run, with the one that makes the result first.
    pub runs: Vec<(&'a str, &'a [f64])>,
    /// Of that first run; empty if the result has none.
    pub sigmas: &'a [f64],
    /// Empty without a gauge.
    pub observed: &'a [f64],
    /// Whether each sample counts in the close-up and the flow-duration curves.
    pub is_scored: &'a [bool],
    /// In mm/d, for each step of the result.
    pub precipitation: &'a [f64],
}

impl Hydrograph<'_> {
    pub fn add_to(&self, page: &mut Page, file: &ResultReader) -> Result<()> {
        let (name, steps) = (self.name, Vec::from_iter(file.spans()?.iter().map(|span| span.mid())));
        let leading = if self.observed.is_empty() { self.runs[0].1 } else { self.observed };
        // Three decades below the mean show the recessions, and leave out the trickles of a dry model.
        let all = self.runs.iter().flat_map(|run| run.1).chain(self.observed);
        let least = all.fold(f64::MAX, |least, &flow| least.min(flow));
        let floor = 10f64.powf(least.max(1e-3 * mean(leading)).max(1e-9).log10().floor());
        let mut whole = self.over_time(&format!("Hydrograph: {name}"), 0..self.times.len());
        if file.has("calibration_period") {
            let period = file.shaped("calibration_period", &[2])?;
            if self.times.iter().any(|time| (period[0]..period[1]).contains(time)) {
                whole = whole.shaded("calibration", [period[0], period[1]]);
            }
        }
        let band = if self.sigmas.is_empty() { "" } else { " The band is two sigmas to either side." };
        let caption =
            format!("Precipitation hangs from the top.{band} What is below {} is drawn there.", floor as f32);
        page.figure(
            whole.hanging_bars("mm/d", &steps, self.precipitation).log_y().never_below(floor),
            &caption,
        );

        let scored = || (0..self.times.len()).filter(|&sample| self.is_scored[sample]);
        let Some(peak) = scored().max_by(|&a, &b| leading[a].total_cmp(&leading[b])) else { return Ok(()) };
        let near = peak.saturating_sub(AROUND_FLOOD)..self.times.len().min(peak + AROUND_FLOOD + 1);
        let flood = self.over_time(&format!("Largest flood: {name}"), near);
        let days = if self.is_scored.contains(&false) { "Of the scored days." } else { "" };
        page.figure(flood.hanging_bars("mm/d", &steps, self.precipitation).small(), days);

        let curve = |plot: Plot, label: &str, flows: &[f64]| {
            let [percent, flows] = durations(scored().map(|sample| flows[sample]).collect());
            plot.line(label, &percent, &flows)
        };
        let plot =
            Plot::new(&format!("Flow duration: {name}"), "per cent of the time with more flow", self.unit);
        let mut plot = self.runs.iter().fold(plot, |plot, (label, flows)| curve(plot, label, flows));
        if !self.observed.is_empty() {
            plot = curve(plot, "observed", self.observed).in_ink();
        }
        page.figure(plot.log_y().never_below(floor).small(), days);
        Ok(())
    }

    /// The lines break where the gauge has a gap.
    fn over_time(&self, title: &str, samples: std::ops::Range<usize>) -> Plot {
        let usual = median(self.times.windows(2).map(|pair| pair[1] - pair[0])).unwrap_or(f64::MAX);
        let broken = |values: &[f64], factor: f64| {
            let mut line = Vec::new();
            for sample in samples.clone().filter(|_| !values.is_empty()) {
                if sample > samples.start && self.times[sample] - self.times[sample - 1] > 1.5 * usual {
                    line.push(f64::NAN);
                }
                line.push(factor * values[sample]);
            }
            line
        };
        let (times, mut plot) = (broken(self.times, 1.0), Plot::over_time(title, self.unit).never_below(0.0));
        for (place, (label, flows)) in self.runs.iter().enumerate() {
            plot = plot.band(
                label,
                &times,
                &broken(flows, 1.0),
                &broken(if place == 0 { self.sigmas } else { &[] }, 2.0),
            );
        }
        if self.observed.is_empty() {
            plot
        } else {
            plot.line("observed", &times, &broken(self.observed, 1.0)).in_ink()
        }
    }
}

/// The per cent of the time for which each flow is exceeded, by Weibull's plotting position, and those flows.
fn durations(mut flows: Vec<f64>) -> [Vec<f64>; 2] {
    flows.sort_by(|a, b| b.total_cmp(a));
    let ranks = (0..flows.len()).step_by(flows.len().div_ceil(DURATION_POINTS).max(1));
    let point = |rank: usize| (100.0 * (rank + 1) as f64 / (flows.len() + 1) as f64, flows[rank]);
    ranks.map(point).unzip::<_, _, Vec<_>, Vec<_>>().into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_median_flow_is_exceeded_half_of_the_time() {
        assert_eq!(super::durations(vec![1.0, 9.0, 4.0]), [[25.0, 50.0, 75.0], [9.0, 4.0, 1.0]]);
    }
}
