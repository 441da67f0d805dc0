//! Forward models, hybrids, baselines, streaming, resuming and the map.

use super::Case;
use super::reference::Reference;
use crate::cluster::Cluster;
use crate::earth::grid::Grid;
use crate::earth::regions::Kind;
use crate::earth::regions::Regions;
use crate::earth::time::Span;
use crate::error::ErrorKind;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::linalg::dense::testing::relative_error;
use crate::linalg::dense::{columns, dot};
use crate::mascon::Mascon;
use crate::mascon::solve::solve;
use crate::run::{Job, Log, Monitor, Request, execute};

/// Two stores over the northern hemisphere, which together gain 30 mm every five days from `start`.
fn write_model(case: &Case, start: f64, units: &str) {
    let mut file = NetcdfWriter::create(&case.0.path().join("model.nc"), "A simulated model").unwrap();
    let spans: Vec<Span> =
        (0..12).map(|step| start + 5.0 * f64::from(step)).map(|day| Span::new(day, day + 5.0)).collect();
    file.time_axis(&spans).unwrap();
    file.latitude_axis(&[-45.0, 45.0], &[[-90.0, 0.0], [0.0, 90.0]]).unwrap();
    file.longitude_axis(&[90.0, 270.0], &[[0.0, 180.0], [180.0, 360.0]]).unwrap();
    for (name, rate) in [("snow", 10.0), ("soil", 20.0)] {
        let values: Vec<f64> =
            (0..48).map(|at| if at % 4 < 2 { f64::NAN } else { 500.0 + rate * f64::from(at / 4) }).collect();
        file.put(Variable::new(name, &["time", "lat", "lon"], units, name).with_missing(), &values).unwrap();
    }
    file.finish().unwrap();
}

const MODEL: [&str; 2] = ["forward.model=model.nc", "forward.variables=['snow', 'soil']"];
/// 2003-04-01.
const START: f64 = 455.0;

#[test]
fn a_forward_model_is_masked_closed_removed_and_restored() {
    let case = Case::new();
    write_model(&case, START, "kg m-2");
    let mut reference = Reference::of(&case, &MODEL);
    let result = case.run(3, &MODEL);
    let model = result.values("forward_lwe").unwrap();
    let (layout, spans, cells) = (&reference.problem.layout, &reference.problem.spans, reference.cells());
    let mean_time = spans.iter().map(|span| span.mid()).sum::<f64>() / 4.0;
    for (field, span) in model.chunks_exact(cells).zip(spans) {
        assert!(field.iter().sum::<f64>().abs() < 1e-9);
        assert!((field[layout.grid.locate(55.0, 80.0)] - 0.6 * (span.mid() - mean_time)).abs() < 1e-9);
        assert_eq!(field[layout.grid.locate(-25.0, 135.0)], 0.0);
        assert!(
            (0..cells).all(|cell| layout.builtin.kind_of_cell(cell) != Kind::IceSheet || field[cell] == 0.0)
        );
    }
    for epoch in 0..4 {
        let seen = &reference.normals[epoch] * &reference.l * columns(&model, cells).col(epoch);
        let mut right_side = reference.right_sides.col_mut(epoch);
        right_side -= seen;
    }
    let expected: Vec<f64> =
        reference.solution().iter().zip(&model).map(|(rest, model)| rest + model).collect();
    assert!(relative_error(&result.values("mascon_lwe").unwrap(), &expected) < 1e-8);
}

#[test]
fn bad_settings_and_models_are_refused_with_their_cause() {
    let case = Case::new();
    let refused = |changes: &[&str], words: &str| {
        let error = execute::<Mascon>(&case.request(changes), &Cluster::solo(), &Log::to_host())
            .map(drop)
            .unwrap_err();
        assert!(error.kind == ErrorKind::Input && error.message.contains(words), "{changes:?}: {error}");
        assert!(!case.0.path().join("job.nc").exists());
    };
    write_model(&case, START + 20.0, "mm");
    refused(&MODEL, "does not cover");
    write_model(&case, START, "furlongs");
    refused(&MODEL, "furlongs");
    refused(&["grid.resolution_deg=0.5"], "grid.resolution_deg");
    refused(&["constraint.lambda=-1"], "constraint.lambda");
    refused(&["constraint.lambda=best"], "\"auto\" or a number");
    refused(&["hybrid.ocean.forward_model=true"], "needs forward.model");
    refused(&["leakage.regions=['atlantis']"], "atlantis");
    refused(&["input.fields=x"], "exactly one");
    refused(&["simulate.epochs=20000", "grid.resolution_deg=1", "uncertainty.samples=10000"], "memory");
}

#[test]
fn a_hybrid_is_one_run_on_land_and_the_other_at_sea() {
    let case = Case::new();
    let land = Reference::of(&case, &[]);
    let sea = case.mascons(1, &["simulate.model_error=0.3", "constraint.time_days=30"]);
    let hybrid = case.mascons(
        2,
        &["simulate.model_error=0.3", "hybrid.land.forward_model=false", "hybrid.ocean.time_days=30"],
    );
    let is_sea = land.problem.layout.sea_cells();
    let expected: Vec<f64> =
        (0..sea.len()).map(|at| if is_sea[at % is_sea.len()] { sea[at] } else { land.found[at] }).collect();
    assert!(relative_error(&hybrid, &expected) < 1e-8);
    assert!(relative_error(&hybrid, &land.found) > 1e-3 && relative_error(&hybrid, &sea) > 1e-3);
}

#[test]
fn the_baseline_has_no_mean_and_the_map_has_the_mascons_mass() {
    let result = Case::new()
        .run(2, &["input.baseline=[2003-04-01, 2003-04-21]", "simulate.gaps=0", "output.grid=true"]);
    let [first, second] = [0, 1].map(|epoch| result.slice("mascon_lwe", &[epoch]).unwrap());
    assert!(first.iter().zip(&second).all(|(a, b)| (a + b).abs() < 1e-10) && dot(&first, &first) > 1.0);

    let (map, mascons) = (Grid::global(0.5), Grid::equal_area(10.0));
    let (regions, mask) = (Regions::builtin(&mascons), result.values("land_mask").unwrap());
    let heights = result.slice("lwe_thickness", &[1]).unwrap();
    let scale: f64 = second.iter().map(|height| height.abs() * mascons.area_m2(0)).sum();
    for is_sea in [false, true] {
        let on_map = (0..mask.len()).filter(|&cell| (mask[cell] == 0.0) == is_sea);
        let own = (0..second.len()).filter(|&cell| regions.kind_of_cell(cell).is_water() == is_sea);
        let found: f64 = on_map.map(|cell| heights[cell] * map.area_m2(cell)).sum();
        let expected: f64 = own.map(|cell| second[cell] * mascons.area_m2(cell)).sum();
        assert!((found - expected).abs() < 1e-7 * scale && expected.abs() > 1e-4 * scale);
    }
}

#[test]
fn matrices_that_stream_from_disk_give_the_same_mascons() {
    let case = Case::new();
    let cluster = Cluster::solo();
    let job = case.job(&[], &cluster);
    let share = job.plan(1, cluster.threads()).shares[0];
    let monitor = Monitor::unattended(&cluster, case.0.path())
        .with_memory_per_rank(share.least_bytes() + share.spillable_bytes / 5);
    let problem = job.read(&cluster, &monitor).unwrap();
    // The normals get only what the factors leave.
    assert!((1..4).contains(&problem.factor_budget.records_in_memory));
    assert_eq!(solve(&problem, &cluster, &monitor).unwrap().estimate.mascons[..], case.mascons(1, &[]));
}

#[test]
fn a_run_that_ran_out_of_iterations_is_marked_and_resumes_on_other_ranks() {
    let case = Case::new();
    let settings = [
        "constraint.weights=adaptive",
        "constraint.lambda=auto",
        "uncertainty.samples=2",
        "checkpoint.interval_seconds=0",
    ];
    let short = case.run(2, &[&settings[..], &["solver.max_iterations=4"]].concat());
    assert_eq!(
        (short.number("converged"), short.text("stop").as_deref()),
        (Some(0.0), Some("iteration_limit"))
    );
    drop(short);
    let resumed = case.execute(3, &Request { resume: true, force: false, ..case.request(&settings) });
    let found = resumed.values("mascon_lwe").unwrap();
    drop(resumed);
    assert!(relative_error(&found, &case.mascons(1, &settings)) < 1e-8);
}
