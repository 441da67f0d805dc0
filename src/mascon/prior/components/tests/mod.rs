//! Small problems under the learnt prior, held against dense matrices and against known truths.

mod dense;

use faer::{Mat, Side};
use tempfile::TempDir;

use self::dense::{Dense, flat};
use crate::cluster::Cluster;
use crate::earth::earthquakes::{self, Earthquake};
use crate::earth::harmonics::Harmonic;
use crate::earth::love::stokes_per_cm;
use crate::formats::result_reader::ResultReader;
use crate::linalg::dense::columns;
use crate::linalg::dense::testing::relative_error;
use crate::linalg::random;
use crate::mascon::Mascon;
use crate::mascon::cells::{Fields, Stokes};
use crate::mascon::data::{Banded, Data, Information, NoiseModel};
use crate::mascon::problem::Problem;
use crate::mascon::solution::Solution;
use crate::mascon::solve::solve;
use crate::run::config::ConfigText;
use crate::run::{Inputs, Job, Log, Monitor, Request, Summary, execute};

/// Long enough to learn from, with Sumatra's earthquake inside.
const SMALL: &str = "
simulate = { start = 2004-01-01, epochs = 16, epoch_days = 35, gaps = 2 }
input = { max_degree = 8, baseline = false }
grid = { resolution_deg = 10 }
prior = {}
solver = { tolerance = 1e-12 }
uncertainty = { samples = 0 }
output = { grid = false }
";
/// Too short to learn from, so that the prior is the same for any data.
const SHORT: [&str; 3] = ["simulate.epochs=5", "simulate.start=2004-10-01", "solver.tolerance=1e-3"];

#[derive(Clone, Copy, Debug)]
enum Form {
    Level2,
    Normals,
}

fn earthquakes_of(problem: &Problem) -> Vec<Earthquake> {
    let end = problem.spans[problem.spans.len() - 1].end;
    earthquakes::builtin().into_iter().filter(|quake| quake.date.days() < end).collect()
}

fn problem(form: Form, changes: &[&str], cluster: &Cluster) -> Problem {
    let changes: Vec<String> = changes.iter().map(|&change| change.into()).collect();
    let (config, _) = ConfigText::new("job.toml".as_ref(), SMALL.into(), &changes).unwrap().parse().unwrap();
    let job = Mascon::prepare(config, &mut Inputs::new("".as_ref()), cluster).unwrap();
    let mut problem = job.read(cluster, &Monitor::unattended(cluster, "".as_ref())).unwrap();
    if let Form::Level2 = form {
        // Striped noise whose shape changes from epoch to epoch, on a signal that is random in space.
        let (own, size, epochs) =
            (problem.shares[cluster.rank()].clone(), problem.loads.size(), problem.spans.len());
        let at = |index: usize| Harmonic::at(index + 1);
        let sigma = |epoch: usize, index: usize| {
            stokes_per_cm(at(index).degree) * 0.02 * (1.0 + ((epoch * (index + 3)) % 5) as f64 / 4.0)
        };
        let sigmas = (0..epochs).map(|epoch| (0..size).map(|index| sigma(epoch, index)).collect()).collect();
        let link = |index: usize| {
            (at(index).degree >= at(index).order.max(4) + 2).then(|| (index + 4 - 4 * at(index).degree, 0.5))
        };
        let noise = NoiseModel { sigmas, links: (0..size).map(link).collect(), scale: None };
        let information = Information::Banded(Banded::new(&noise, &Vec::from_iter(0..epochs), own.clone()));
        problem.data = Data { information, right_sides: Stokes::zeros(own.len(), 1, size) };
        let field = |epoch: usize| {
            random::normals(&mut random::stream(1, "field", 0, epoch as u64), size)
                .into_iter()
                .map(|value| 0.2 * value)
        };
        observe(&mut problem, &own.flat_map(field).collect::<Vec<_>>());
    }
    problem
}

/// Makes the data those of fields with these coefficients, in cm and from degree 1.
fn observe(problem: &mut Problem, fields: &[f64]) {
    let Data { information, right_sides } = &mut problem.data;
    let size = right_sides.width();
    for (epoch, (side, field)) in right_sides.epochs_mut().zip(fields.chunks_exact(size)).enumerate() {
        let stokes: Vec<f64> =
            (1_usize..).zip(field).map(|(index, cm)| cm * stokes_per_cm(index.isqrt())).collect();
        side.fill(0.0);
        information.add_product(epoch, &stokes, side).unwrap();
    }
}

fn solved(problem: &Problem, cluster: &Cluster) -> Solution {
    let solution = solve(problem, cluster, &Monitor::unattended(cluster, "".as_ref())).unwrap();
    assert_eq!(solution.estimate.shortfall, None);
    solution
}

fn on_ranks(ranks: usize, form: Form, changes: &[&str]) -> Vec<Solution> {
    Cluster::with_ranks(ranks, |cluster| solved(&problem(form, changes, cluster), cluster))
}

fn joined(shares: &[Solution], fields: impl Fn(&Solution) -> &Fields) -> Vec<f64> {
    shares.iter().flat_map(|share| fields(share).to_vec()).collect()
}

#[track_caller]
fn assert_dense(ranks: usize, form: Form, changes: &[&str], limit: f64) {
    let (shares, whole) = (on_ranks(ranks, form, changes), problem(form, changes, &Cluster::solo()));
    let [mascons, land, quakes] =
        Dense::new(&whole, &shares[0].estimate.learnt, &earthquakes_of(&whole)).estimate();
    let shore = &shares[0].estimate.shore.as_ref().unwrap().cells;
    let land = Mat::from_fn(shore.len(), land.ncols(), |at, epoch| land[(shore[at], epoch)]);
    let errors = [
        relative_error(&joined(&shares, |share| &share.estimate.mascons), &flat(&mascons)),
        relative_error(&joined(&shares, |share| &share.estimate.shore.as_ref().unwrap().land), &flat(&land)),
        relative_error(
            &joined(&shares, |share| share.estimate.earthquakes.as_ref().unwrap()),
            &flat(&quakes),
        ),
    ];
    assert!(errors.iter().all(|&error| error < limit), "{form:?} on {ranks} ranks, {changes:?}: {errors:?}");
}

#[test]
fn fields_and_normal_equations_give_the_dense_solution_on_any_number_of_ranks() {
    for ranks in 1..=3 {
        assert_dense(ranks, Form::Level2, &[], 1e-8);
        assert_dense(ranks, Form::Normals, &[], 1e-8);
    }
}

#[test]
fn unusual_problems_give_their_dense_solutions() {
    assert_dense(2, Form::Level2, &["output.epochs=monthly", "grid.shape=sphere"], 1e-8);
    assert_dense(3, Form::Normals, &["simulate.epochs=1", "simulate.start=2004-12-10"], 1e-8);
    assert_dense(2, Form::Level2, &["input.baseline=[2004-06-01, 2005-06-01]"], 1e-8);
    // At this tolerance G is held in single precision.
    assert_dense(2, Form::Level2, &["solver.tolerance=1e-4"], 1e-3);
}

#[test]
fn a_month_of_daily_epochs_is_their_mean() {
    let daily = ["simulate={start=2003-04-01, epochs=30, epoch_days=1}"];
    let [days, month] = [&daily[..], &[daily[0], "output.epochs=monthly"]]
        .map(|changes| on_ranks(1, Form::Level2, changes).remove(0));
    let mut mean = vec![0.0; month.estimate.mascons.len()];
    days.estimate
        .mascons
        .epochs()
        .for_each(|day| crate::linalg::dense::add_scaled(&mut mean, 1.0 / 30.0, day));
    assert!(relative_error(&month.estimate.mascons, &mean) < 1e-8);
}

#[test]
fn what_is_learnt_from_fields_does_not_depend_on_the_ranks() {
    let [one, three] = [1, 3].map(|ranks| on_ranks(ranks, Form::Level2, &[]));
    assert!(
        relative_error(
            &joined(&three, |share| &share.estimate.mascons),
            &joined(&one, |share| &share.estimate.mascons)
        ) < 1e-8
    );
}

#[test]
fn sigmas_are_the_dense_posterior_and_wider_in_a_gap() {
    let changes = [&SHORT[..], &["output.epochs=monthly", "uncertainty.samples=120"]].concat();
    for form in [Form::Level2, Form::Normals] {
        let (shares, whole) = (on_ranks(2, form, &changes), problem(form, &changes, &Cluster::solo()));
        let found = joined(&shares, |share| &share.sigmas.as_ref().unwrap().0);
        let exact = Dense::new(&whole, &shares[0].estimate.learnt, &earthquakes_of(&whole)).sigmas();
        let ratios: Vec<f64> = found.iter().zip(&exact).map(|(found, exact)| found / exact).collect();
        // One sigma from 120 draws is good to 1/√240, or 6.5 %.
        assert!((ratios.iter().sum::<f64>() / ratios.len() as f64 - 1.0).abs() < 0.015, "{form:?}");
        assert!(relative_error(&ratios, &vec![1.0; ratios.len()]) < 0.08, "{form:?}");
        // Most of a cell's error lies at scales that degree 8 never sees, so a gap adds only a few per cent.
        let widening = |sigmas: &[f64]| {
            let months =
                || sigmas.chunks_exact(whole.loads.cell_count()).zip(&whole.result_epochs.data_epochs);
            let [filled, observed] = [false, true].map(|has_data| {
                let chosen: Vec<f64> = months()
                    .filter(|month| month.1.is_some() == has_data)
                    .flat_map(|month| month.0.to_vec())
                    .collect();
                chosen.iter().sum::<f64>() / chosen.len() as f64
            });
            filled / observed
        };
        let (found, exact) = (widening(&found), widening(&exact));
        assert!(exact > 1.02 && (found - exact).abs() < 0.01, "{form:?}: {found} against {exact}");
    }
}

#[test]
fn errors_cover_truths_drawn_from_the_prior_68_times_in_100() {
    let (cluster, changes) = (Cluster::solo(), [&SHORT[..], &["prior.earthquakes=false"]].concat());
    let sampled = solved(
        &problem(Form::Level2, &[&changes[..], &["uncertainty.samples=100"]].concat(), &cluster),
        &cluster,
    );
    let [reference, mut observed] = [(); 2].map(|()| problem(Form::Level2, &changes, &cluster));
    let dense = Dense::new(&reference, &sampled.estimate.learnt, &[]);
    let root = |matrix: faer::MatRef<f64>| {
        let eigen = matrix.self_adjoint_eigen(Side::Lower).unwrap();
        Mat::from_fn(matrix.nrows(), matrix.nrows(), |row, at| {
            eigen.U()[(row, at)] * eigen.S()[at].max(0.0).sqrt()
        })
    };
    let (epochs, (size, cells)) = (dense.epochs(), dense.l.shape());
    let roots: Vec<_> = dense
        .in_space
        .iter()
        .zip(&dense.in_time)
        .map(|([s, _], t)| (root(s.as_ref()), root(t.get(..epochs, ..epochs))))
        .collect();
    let (noise_root, mut stream, mut covered) =
        (root(dense.noise().as_ref()), random::stream(1, "truth", 0, 0), Vec::new());
    for _ in 0..12 {
        let mut white =
            |rows: usize, count: usize| columns(&random::normals(&mut stream, rows * count), rows).to_owned();
        let mut truth = roots
            .iter()
            .fold(Mat::zeros(cells, epochs), |sum, (s, t)| sum + s * white(cells, epochs) * t.transpose());
        // The data cannot carry degree 0, so the truth is drawn given that its mass does not change.
        let of_mass = dense
            .in_space
            .iter()
            .zip(&dense.in_time)
            .map(|([s, _], t)| t.get(..epochs, ..epochs).kron(s * dense.l.get(..1, ..).transpose()));
        let of_mass = of_mass.reduce(|sum, term| sum + term).unwrap();
        let masses = Mat::<f64>::identity(epochs, epochs).kron(dense.l.get(..1, ..)) * &of_mass;
        let excess = faer::linalg::solvers::Solve::solve(
            &masses.llt(Side::Lower).unwrap(),
            (dense.l.get(..1, ..) * &truth).transpose(),
        );
        truth -= columns((of_mass * excess).col_as_slice(0), cells);
        let fields =
            &dense.l * &truth + columns((&noise_root * white(size * epochs, 1)).col_as_slice(0), size);
        observe(&mut observed, &flat(&fields.get(1.., ..).to_owned()));
        let (estimate, truth) = (solved(&observed, &cluster).estimate.mascons, flat(&truth));
        covered.extend(
            (0..truth.len()).map(|at| {
                f64::from((estimate[at] - truth[at]).abs() < sampled.sigmas.as_ref().unwrap().0[at])
            }),
        );
    }
    let share = covered.iter().sum::<f64>() / covered.len() as f64;
    assert!((0.65..0.71).contains(&share), "{share}");
}

#[test]
fn learning_finds_where_the_signal_is_and_how_large() {
    // Only South America varies, by 12 cm from one epoch to the next. The first maps have 2.5 cm on all land.
    let (cluster, changes) =
        (Cluster::solo(), ["simulate.epochs=60", "input.max_degree=14", "solver.tolerance=1e-3"]);
    let mut problem = problem(Form::Level2, &changes, &cluster);
    let (cells, regions) = (problem.loads.cell_count(), problem.layout.builtin.clone());
    let in_region = |name: &'static str| {
        (0..cells).filter(move |&cell| regions.names[regions.of_cell[cell]] == name).collect::<Vec<_>>()
    };
    let (lively, calm) = (in_region.clone()("south_america"), in_region("africa"));
    let (mut truth, mut stream) = (Fields::zeros(60, 1, cells), random::stream(1, "weather", 0, 0));
    truth
        .epochs_mut()
        .for_each(|field| lively.iter().for_each(|&cell| field[cell] = 12.0 * random::normal(&mut stream)));
    problem.layout.close_mass(&mut truth);
    let stokes = problem.loads.to_stokes(&truth);
    let in_cm = |(at, value): (usize, f64)| {
        value / stokes_per_cm((at % problem.loads.size() + 1).isqrt()) + 0.03 * random::normal(&mut stream)
    };
    let fields: Vec<f64> = stokes.into_iter().enumerate().map(in_cm).collect();
    observe(&mut problem, &fields);
    let learnt = solved(&problem, &cluster).estimate.learnt;
    let fast_on_land = &learnt[0].values[9 * cells..10 * cells];
    let typical = |chosen: &[usize]| {
        crate::linalg::statistics::median(chosen.iter().map(|&cell| fast_on_land[cell])).unwrap()
    };
    assert!(
        (8.0..30.0).contains(&typical(&lively)) && typical(&calm) < 2.0,
        "{} and {}",
        typical(&lively),
        typical(&calm)
    );
    let fast_days = learnt.iter().find(|array| array.name == "prior_fast_days").unwrap().values[0];
    assert!(fast_days < 20.0, "weather without memory shortens the first 22 days, but they are {fast_days}");
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("job.toml"), SMALL).unwrap();
        Self(folder)
    }

    /// Each word is `--resume` or a setting.
    fn run(&self, ranks: usize, output: &str, words: &[&str]) -> crate::error::Result<Summary> {
        let (flags, overrides): (Vec<String>, _) =
            words.iter().map(|&word| word.to_owned()).partition(|word| word == "--resume");
        let (config, output) = (self.0.path().join("job.toml"), Some(self.0.path().join(output)));
        let request = Request { config, output, overrides, resume: !flags.is_empty(), ..Request::default() };
        let run = |cluster: &Cluster| {
            let log = Log::to_host();
            let _capture = log.capture_thread();
            execute::<Mascon>(&request, cluster, &log)
        };
        Cluster::with_ranks(ranks, run).swap_remove(0)
    }

    fn values(&self, output: &str, name: &str) -> Vec<f64> {
        ResultReader::open(&self.0.path().join(output)).unwrap().values(name).unwrap()
    }
}

#[test]
fn a_later_run_takes_the_learnt_prior_and_refuses_one_of_another_grid_or_degree() {
    let folder = Folder::new();
    let one_day = "prior.earthquakes=[{name='large', date=2004-12-26, lat=7, lon=93, magnitude=9.2}, \
                   {name='small', date=2004-12-26, lat=-20, lon=170, magnitude=7.5}]";
    folder.run(2, "first.nc", &[one_day]).unwrap();
    let later = folder.run(1, "later.nc", &[one_day, "prior.file=first.nc"]).unwrap();
    assert!(later.fields["seconds"].get("learn").is_none());
    assert!(
        relative_error(&folder.values("later.nc", "mascon_lwe"), &folder.values("first.nc", "mascon_lwe"))
            < 1e-8
    );

    let paper = folder.run(1, "paper.nc", &["constraint.lambda=0.05", "solver.tolerance=1e-2"]).unwrap();
    assert_eq!(paper.fields["lambda"], 0.05, "a key of the constraint selects it");
    for (changes, words) in [
        (
            &["prior.file=first.nc", "grid.resolution_deg=9"][..],
            "grid.resolution_deg = 10, but this run has 9",
        ),
        (&["prior.file=first.nc", "input.max_degree=7"], "input.max_degree = 8, but this run has 7"),
        (&["prior.file=paper.nc"], "holds no learnt prior"),
        (
            &["prior.earthquakes=[{name='x', date=2005-01-01, lat=0, lon=0, magnitude=12}]"],
            "magnitude must be",
        ),
        (&["prior.model=constraint", "output.epochs=monthly"], "needs the learnt prior"),
    ] {
        let error = folder.run(1, "refused.nc", changes).unwrap_err();
        assert!(error.exit_code() == 2 && error.message.contains(words), "{changes:?}: {error}");
    }
    let short = folder.run(1, "short.nc", &SHORT).unwrap();
    assert!(short.fields["warnings"].to_string().contains("keeps its first maps"));
    let misled = folder.run(1, "misled.nc", &["prior.file=short.nc", SHORT[2]]).unwrap();
    assert!(misled.fields["warnings"].to_string().contains("prior.file is from a run too short"));
}

#[test]
fn a_run_that_ran_out_of_iterations_resumes_on_other_ranks() {
    let folder = Folder::new();
    let settings =
        ["uncertainty.samples=2", "leakage.regions=['australia']", "checkpoint.interval_seconds=0"];
    folder.run(1, "first.nc", &["solver.tolerance=1e-2"]).unwrap();
    let settings = [&settings[..], &["prior.file=first.nc"]].concat();
    let short = folder.run(2, "job.nc", &[&settings[..], &["solver.max_iterations=4"]].concat()).unwrap();
    assert_eq!(short.status.exit_code(), 3);
    let resumed = folder.run(3, "job.nc", &[&settings[..], &["--resume"]].concat()).unwrap();
    assert_eq!((resumed.status.exit_code(), &resumed.fields["resumed_from_step"]), (0, &3.into()));
    folder.run(1, "whole.nc", &settings).unwrap();
    for name in ["mascon_lwe", "mascon_lwe_sigma", "leakage_lwe"] {
        assert!(
            relative_error(&folder.values("job.nc", name), &folder.values("whole.nc", name)) < 1e-8,
            "{name}"
        );
    }
}
