//! Which epochs a run takes, from every kind of input, and what the result says of them.

use super::{Case, SMALL};
use crate::cluster::Cluster;
use crate::earth::time::{Date, Span};
use crate::formats::field_file::icgem_text;
use crate::formats::normals::{Unknowns, write_packed};
use crate::gravity::field::Field;
use crate::gravity::normals::{Degrees, Normals};
use crate::linalg::dense::testing::{positive_definite, relative_error};
use crate::linalg::packed::PackedSymmetric;
use crate::linalg::random;
use crate::mascon::Mascon;
use crate::mascon::config::OutputEpochs;
use crate::mascon::problem::ResultEpochs;
use crate::run::{Inputs, Job};

const DEGREES: Degrees = Degrees { min: 2, max: 5 };
const CENTRES: &str = "input.centres=[{ name = 'A', fields = 'a_*' }, { fields = 'b_*' }]";

/// January to May 2008 as normal equations and as the fields of two centres, of which the second lacks May.
/// March has ten times the sigmas.
fn five_months() -> Case {
    let case = Case::new();
    let config = SMALL
        .replace("simulate = { epochs = 4, epoch_days = 10, gaps = 1 }", "")
        .replace("max_degree = 10, baseline = false", "max_degree = 5");
    std::fs::write(case.0.path().join("job.toml"), config).unwrap();
    for month in 1..=5 {
        let (span, sigma) =
            (Date::new(2008, month, 1).unwrap().month_span(), if month == 3 { 1e-10 } else { 1e-11 });
        let values = |purpose: &str| -> Vec<f64> {
            let draws = random::normals(&mut random::stream(1, purpose, 0, month.into()), 36);
            draws.iter().map(|draw| sigma * draw).collect()
        };
        for centre in ["a", "b"].into_iter().filter(|&centre| (centre, month) != ("b", 5)) {
            let field = Field {
                coefficients: values(centre),
                sigmas: vec![sigma; 36],
                ..Field::zeros(2, 5, Some(span))
            };
            let name = format!("{centre}_2008-0{month}.gfc");
            std::fs::write(case.0.path().join(&name), icgem_text(&field, &name, "simulated")).unwrap();
        }
        let matrix = PackedSymmetric::from_lower((sigma.powi(-2) * positive_definite(32, 1)).as_ref());
        let mut right_side = vec![0.0; 32];
        matrix.add_product(&values("normals")[4..], &mut right_side);
        let normals = Normals { span, degrees: DEGREES, matrix, right_side, apriori: vec![0.0; 32] };
        write_packed(&case.0.path().join(format!("n_2008-0{month}.h5")), &normals, Unknowns::Coefficients)
            .unwrap();
    }
    case
}

#[test]
fn an_epoch_that_is_left_out_is_as_if_its_files_were_not_there() {
    let case = five_months();
    for input in ["input.fields=a_*", CENTRES, "input.normals=n_*"] {
        assert_eq!(case.run(2, &[input]).values("weak").unwrap(), [0.0, 0.0, 1.0, 0.0, 0.0], "{input}");
        let without_march = case.mascons(1, &[&input.replace("_*", "_2008-0[1245]*")]);
        for exclusion in ["input.exclude=[2008-03-31, 2011-01-01]", "input.exclude_weak=true"] {
            let found = case.mascons(2, &[input, exclusion]);
            assert_eq!(found.len(), without_march.len());
            assert!(relative_error(&found, &without_march) < 1e-8, "{input}, {exclusion}");
        }
    }
}

#[test]
fn simulated_epochs_are_left_out_too() {
    let case = Case::new();
    let spans = |more: &str| case.problem(&["simulate.gaps=0", more], &Cluster::solo()).spans;
    let all = spans("input.exclude_weak=true");
    assert_eq!(spans("input.exclude=[2003-04-11]"), [all[0], all[2], all[3]]);
}

#[test]
fn the_result_names_the_centres_and_their_weights() {
    let result = five_months().run(2, &[CENTRES]);
    let weights = result.values("centre_weight").unwrap();
    assert!(weights[..8].chunks(2).all(|pair| pair[1] > 0.1 && (pair[0] + pair[1] - 1.0).abs() < 1e-12));
    assert_eq!(weights[8..], [1.0, 0.0]);
    assert_eq!(result.labels("centre_name").unwrap(), ["A", "b_*"]);
}

#[test]
fn settings_that_do_not_go_together_are_named() {
    let case = five_months();
    let cases: [(&[&str], &str); 5] = [
        (&[CENTRES, "input.fields=a_*"], "input.fields: cannot stand beside input.centres"),
        (&[CENTRES, "input.degree1=table"], "input.degree1: cannot stand beside input.centres"),
        (&["input.centres=[{ name = 'A' }]"], "input.centres[0].fields"),
        (&["input.fields=['a_*', 'b_*']"], "[[input.centres]]"),
        (&["input.fields=a_2008-01.gfc", "input.exclude=[2008-01-01]"], "input.exclude: leaves no epoch"),
    ];
    for (changes, expected) in cases {
        let prepared =
            Mascon::prepare(case.config(changes), &mut Inputs::new(case.0.path()), &Cluster::solo());
        let message = prepared.err().unwrap().message;
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_month_takes_the_epoch_that_covers_it_best() {
    let spans = [(0.0, 31.0), (10.0, 41.0), (59.0, 90.0)].map(|(start, end)| Span::new(start, end));
    let months = ResultEpochs::new(OutputEpochs::Monthly, &spans, std::slice::from_ref(&(0..3)));
    assert_eq!(months.data_epochs, [Some(0), None, Some(2)]);
}
