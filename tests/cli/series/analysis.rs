//! Fits, climatologies, indices and rates, against a dense solve and closed forms.

use std::f64::consts::TAU;

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::grid_file::{YEAR, even_spans, middle, write_grid};
use super::{cells, column, numbers, objects};
use crate::support::{Workspace, assert_close};

const MONTH: f64 = YEAR / 12.0;

#[test]
fn a_weighted_fit_with_every_term_equals_a_solve_by_qr() {
    let (workspace, spans) = (Workspace::new(), even_spans(0.0, 30.0, 80));
    let value = |epoch: usize| 9.0 * ((epoch * epoch) as f64).sin() + 0.02 * (epoch as f64).powi(2);
    let sigma = |epoch: usize| 1.0 + (epoch % 5) as f64;
    write_grid(
        &workspace,
        "a.nc",
        &spans,
        &[("tws", "mm", &|k, _| value(k)), ("tws_sigma", "mm", &|k, _| sigma(k))],
    );
    // 2004-12-26 is day 1090, a third of the way through an epoch.
    let row = |epoch: usize| {
        let day = middle(spans[epoch]);
        let (years, step) = ((day - 1200.0) / YEAR, ((spans[epoch][1] - 1090.0) / 30.0).clamp(0.0, 1.0));
        let waves =
            [YEAR, 161.0, YEAR / 2.0].map(|period| [(TAU * day / period).cos(), (TAU * day / period).sin()]);
        [&[1.0, years, 0.5 * years * years, step], waves.as_flattened()].concat()
    };
    for (flag, power) in [("", 0), ("--weighted", 1)] {
        let design = Mat::from_fn(80, 10, |epoch, term| row(epoch)[term] / sigma(epoch).powi(power));
        let solved =
            design.qr().solve_lstsq(Mat::from_fn(80, 1, |epoch, _| value(epoch) / sigma(epoch).powi(power)));
        let x = |term: usize| solved[(term, 0)];
        let found = &objects(&workspace, &format!("a.nc --acceleration --alias --step 2004-12-26 {flag}"))[0];
        let keys =
            ["trend_mm_per_year", "acceleration_mm_per_year2", "annual_amplitude_mm", "alias_amplitude_mm"];
        assert_close(&numbers(found, keys), &[x(1), x(2), x(4).hypot(x(5)), x(6).hypot(x(7))], 1e-9);
        assert_close(&numbers(&found["steps"][0], ["step_mm"]), &[x(3)], 1e-9);
        assert_close(
            &numbers(found, ["alias_peak_day"]),
            &[x(7).atan2(x(6)).rem_euclid(TAU) / TAU * 161.0],
            1e-9,
        );

        // The step's error is w C wᵀ, for its row w of the estimator and the residuals' autoregressive covariance C.
        let residuals =
            Mat::from_fn(80, 1, |epoch, _| value(epoch) / sigma(epoch).powi(power)) - &design * &solved;
        let moment = |lag: usize| (lag..80).map(|k| residuals[(k, 0)] * residuals[(k - lag, 0)]).sum::<f64>();
        let (variance, correlation) = (moment(0) / 70.0, (moment(1) / moment(0)).max(0.0));
        let noise = Mat::from_fn(80, 80, |k, l| variance * correlation.powi(k.abs_diff(l) as i32));
        let estimator = design.qr().solve_lstsq(Mat::<f64>::identity(80, 80));
        let covariance = &estimator * noise * estimator.transpose();
        assert_close(&numbers(&found["steps"][0], ["step_sigma_mm"]), &[covariance[(3, 3)].sqrt()], 1e-9);
    }
    assert!(objects(&workspace, "a.nc --alias --end 2004-06-01")[0]["alias_amplitude_mm"].is_null());
    workspace.geomass("series a.nc --json --step 2001-01-01").fails(2, &["--step", "either side"]);
    workspace.geomass("series a.nc --json --weighted --variable tws_sigma").fails(2, &["--weighted"]);
    workspace.geomass("series a.nc --acceleration").fails(2, &["--json"]);
}

/// Four years in which month m has 10 m mm, plus m times these. Their signs alternate from month to month too, so
/// the errors are taken as independent.
const DEPARTURES: [f64; 4] = [3.0, -1.0, 1.0, -3.0];

fn departure(epoch: usize) -> f64 {
    (epoch % 12 + 1) as f64 * DEPARTURES[epoch / 12] * if epoch.is_multiple_of(2) { 1.0 } else { -1.0 }
}

#[test]
fn climatology_anomalies_and_drought_index_have_their_closed_forms() {
    let workspace = Workspace::new();
    let storage = |epoch: usize, _| 10.0 * (epoch % 12 + 1) as f64 + departure(epoch);
    write_grid(
        &workspace,
        "a.nc",
        &even_spans(0.0, MONTH, 48),
        &[("tws", "mm", &storage), ("tws_sigma", "mm", &|_, _| 2.0)],
    );
    let csv = |flags: &str| workspace.geomass(&format!("series a.nc {flags}")).succeeds().stdout;
    let by_month = |factor: f64| Vec::from_iter((1..=12).map(|month| factor * f64::from(month)));
    let spread = (20.0_f64 / 3.0).sqrt();

    let climatology = csv("--climatology");
    assert_close(&column(&climatology, "water_mm"), &by_month(10.0), 1e-9);
    assert_close(&column(&climatology, "water_spread_mm"), &by_month(spread), 1e-9);
    assert_close(&column(&climatology, "water_sigma_mm"), &[1.0; 12], 1e-9);
    let anomalies = csv("--anomalies");
    assert_close(&column(&anomalies, "water_mm"), &Vec::from_iter((0..48).map(departure)), 1e-9);
    assert_close(&column(&anomalies, "water_sigma_mm"), &[3f64.sqrt(); 48], 1e-9);
    let from_first_year = Vec::from_iter((36..48).map(|epoch| departure(epoch) - departure(epoch - 36)));
    let last_year = csv("--anomalies --baseline 2002-01-01,2003-01-01 --start 2005-01-01");
    assert_close(&column(&last_year, "water_mm"), &from_first_year, 1e-9);

    // A z-score among n values with independent errors σ has the variance (σ / s)² (1 − 1/n − z² / (n − 1)).
    let (index, z) = (csv("--drought-index"), 3.0 / spread);
    assert_close(&column(&index, "drought_index")[..2], &[z, -z], 1e-9);
    assert_close(
        &column(&index, "drought_index_sigma")[..1],
        &[2.0 / spread * (0.75 - z * z / 3.0).sqrt()],
        1e-9,
    );
    assert_eq!([0, 1, 12].map(|epoch| cells(&index, "category").swap_remove(epoch)), ["W1", "D1", "normal"]);
    workspace.geomass("series a.nc --drought-index --end 2004-01-01").fails(2, &["3 years"]);
    workspace.geomass("series a.nc --anomalies --rate").fails(2, &["--rate"]);
    workspace.geomass("series a.nc --anomalies --json").fails(2, &["--json"]);
}

#[test]
fn days_are_averaged_by_month_and_a_trend_can_be_removed() {
    let workspace = Workspace::new();
    write_grid(&workspace, "a.nc", &even_spans(0.0, 1.0, 735), &[("tws", "mm", &|day, _| day as f64)]);
    let csv = workspace.geomass("series a.nc --anomalies").succeeds().stdout;
    assert_close(&column(&csv, "water_mm"), &[[-182.5; 12], [182.5; 12]].concat(), 1e-9);
    let csv = workspace.geomass("series a.nc --climatology --detrend").succeeds().stdout;
    assert_close(&column(&csv, "water_mm"), &[367.0; 12], 1e-9);
}

#[test]
fn the_rate_of_a_parabola_is_exact_and_stops_at_gaps() {
    let (workspace, mut spans) = (Workspace::new(), even_spans(0.0, MONTH, 9));
    spans.remove(5);
    let storage = |epoch: usize, _| (middle(spans[epoch]) / MONTH).powi(2);
    write_grid(&workspace, "a.nc", &spans, &[("tws", "mm", &storage), ("tws_sigma", "mm", &|_, _| 2.0)]);
    let csv = workspace.geomass("series a.nc --rate").succeeds().stdout;
    let none = f64::NAN;
    assert_close(&column(&csv, "water_mm_per_month"), &[none, 3.0, 5.0, 7.0, none, none, 15.0, none], 1e-9);
    assert_close(&column(&csv, "water_sigma_mm_per_month")[1..4], &[2f64.sqrt(); 3], 1e-9);
}

#[test]
fn gain_factors_apply_on_request_and_several_results_stay_apart() {
    let (workspace, spans) = (Workspace::new(), even_spans(0.0, MONTH, 2));
    write_grid(
        &workspace,
        "a.nc",
        &spans,
        &[("lwe_thickness", "cm", &|_, lon| lon), ("uncertainty", "cm", &|_, _| 1.0)],
    );
    write_grid(&workspace, "b.nc", &spans, &[("tws", "mm", &|_, _| 7.0)]);
    let factor = |_, lon: f64| [2.0, -1.0, 0.5, f64::NAN][(lon / 10.0) as usize];
    write_grid(&workspace, "gain.nc", &[], &[("scale_factor", "dimensionless", &factor)]);
    let csv = workspace.geomass("series a.nc --gain=gain.nc").run().expect(0, &["gain factors"]).stdout;
    assert_close(&column(&csv, "water_mm"), &[2.5 * (10.0 - 15.0 + 12.5 + 35.0); 2], 1e-9);
    assert_close(&column(&csv, "water_sigma_mm"), &[2.5 * 4.5; 2], 1e-9);
    workspace.geomass("series --gain a.nc").fails(2, &["a.nc", "scale_factor"]);

    let csv = workspace.geomass("series a.nc b.nc").succeeds().stdout;
    assert_eq!(column(&csv, "water_mm"), [200.0, 200.0, 7.0, 7.0]);
    assert_eq!(cells(&csv, "result"), ["a.nc", "a.nc", "b.nc", "b.nc"]);
    assert_eq!(objects(&workspace, "a.nc b.nc")[1]["result"], "b.nc");
}
