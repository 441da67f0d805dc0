//! The corrections of normal equations, and GAD.

use super::Case;
use crate::cluster::{Cluster, partition};
use crate::earth::grid::Grid;
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::index;
use crate::earth::love::stokes_per_cm;
use crate::earth::time::Span;
use crate::formats::field_file::icgem_text;
use crate::formats::normals::{NormalsOptions, NormalsSet, Unknowns, write_packed};
use crate::gravity::corrections::{Baseline, Corrections, Replacement, ReplacementTable, default_c30_from};
use crate::gravity::field::{C20, Field};
use crate::gravity::normals::{Degrees, Normals};
use crate::linalg::dense::testing::{positive_definite, relative_error};
use crate::linalg::packed::PackedSymmetric;
use crate::linalg::random;
use crate::mascon::input::normals::{NormalsInput, remove_static_field};
use crate::mascon::solver::EpochShare;
use crate::run::ScratchBudget;

fn noise(purpose: &str, epoch: usize, count: usize) -> Vec<f64> {
    random::normals(&mut random::stream(1, purpose, 0, epoch as u64), count)
        .iter()
        .map(|value| 1e-10 * value)
        .collect()
}

#[test]
fn corrected_normal_equations_are_those_of_the_corrected_fields() {
    const WHOLE_C20: f64 = -4.841_695e-4;
    let (case, degrees) = (Case::new(), Degrees { min: 2, max: 4 });
    let spans: Vec<Span> =
        (0..3).map(|epoch| f64::from(epoch) * 200.0).map(|day| Span::new(day, day + 30.0)).collect();
    let matrix = PackedSymmetric::from_lower((1e22 * positive_definite(degrees.count(), 1)).as_ref());
    let (mut fields, mut paths) = (Vec::new(), Vec::new());
    for (epoch, &span) in spans.iter().enumerate() {
        let (change, mut apriori, mut right_side) = (noise("field", epoch, 21), vec![0.0; 21], vec![0.0; 21]);
        apriori[0] = WHOLE_C20;
        matrix.add_product(&change, &mut right_side);
        let mut field = Field::zeros(2, 4, Some(span));
        field.coefficients[4..].copy_from_slice(&change);
        field.coefficients[C20] += WHOLE_C20;
        fields.push(field);
        paths.push(case.0.path().join(format!("{epoch}.h5")));
        write_packed(
            &paths[epoch],
            &Normals { span, degrees, matrix: matrix.clone(), right_side, apriori },
            Unknowns::Coefficients,
        )
        .unwrap();
    }
    let table = |indices: &[usize], level: f64| {
        let row = |epoch: usize| {
            let values = indices.iter().zip(noise("table", epoch, 3));
            values.map(|(&index, value)| Replacement { index, value: level + value, sigma: 3e-11 }).collect()
        };
        Some(ReplacementTable { path: "table".into(), spans: spans.clone(), rows: (0..3).map(row).collect() })
    };
    let corrections = Corrections {
        degree1: table(&[1, 2, 3], 0.0),
        low_degrees: table(&[C20], WHOLE_C20),
        c30_from: default_c30_from(),
        rebound: Some(Field { coefficients: noise("rebound", 0, 25), ..Field::zeros(2, 4, None) }),
    };
    // With one matrix for all epochs, the field that fits them best is their plain mean.
    corrections.apply(&mut fields, Baseline::WholeSpan).unwrap();

    let set = NormalsSet::open(&paths, &NormalsOptions::default()).unwrap();
    let source = NormalsInput::new(set, &corrections, Baseline::WholeSpan).unwrap();
    Cluster::with_ranks(2, |cluster| {
        let share = EpochShare::new(cluster, &partition::even(3, 2));
        let mut data = source.read(share.own.clone(), &ScratchBudget::unlimited(), &|| Ok(())).unwrap();
        remove_static_field(&mut data, &share, &(0..3)).unwrap();
        for (epoch, field) in fields[share.own.clone()].iter().enumerate() {
            let mut expected = vec![0.0; 24];
            data.information.add_product(epoch, &field.coefficients[1..], &mut expected).unwrap();
            assert!(relative_error(&data.right_sides[24 * epoch..][..24], &expected) < 1e-7);
        }
    });
}

#[test]
fn gad_is_restored_over_the_ocean_alone() {
    let (case, span) = (Case::new(), Some(Span::new(0.0, 31.0)));
    let write = |name: &str, terms: &[(usize, f64)]| {
        let mut field = Field::zeros(0, 10, span);
        terms.iter().for_each(|&(at, cm)| field.coefficients[at] = cm * stokes_per_cm(at.isqrt()));
        std::fs::write(case.0.path().join(name), icgem_text(&field, name, "simulated")).unwrap();
    };
    write("field_2002-01.gfc", &[(index(3, 1, Sin), 5.0)]);
    // 2 cm everywhere, and a tilt of √3 sin φ.
    write("pressure_2002-01.gfc", &[(0, 2.0), (index(1, 0, Cos), 1.0)]);
    let config = super::SMALL.replace("simulate = { epochs = 4, epoch_days = 10, gaps = 1 }", "");
    std::fs::write(case.0.path().join("job.toml"), config).unwrap();
    let plain = case.mascons(1, &["input.fields=field_2002-01.gfc"]);
    let restored = case.mascons(2, &["input.fields=field_2002-01.gfc", "input.gad=pressure_2002-01.gfc"]);

    let grid = Grid::equal_area(10.0);
    let (pacific, siberia) = (grid.locate(-25.0, 230.0), grid.locate(55.0, 90.0));
    let cell = grid.bounds(pacific);
    let expected =
        2.0 + 3.0_f64.sqrt() * 0.5 * (cell.south.to_radians().sin() + cell.north.to_radians().sin());
    assert!((restored[pacific] - plain[pacific] - expected).abs() < 1e-6);
    assert!((restored[siberia] - plain[siberia]).abs() < 1e-6 && plain[siberia].abs() > 0.1);
}
