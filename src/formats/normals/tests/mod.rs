mod faults;
mod samples;

use std::fs;

use tempfile::TempDir;

use self::samples::Sample;
use super::*;
use crate::formats::test_support::{real_data, resaved};
use crate::gravity::field::TideSystem;
use crate::linalg::dense::testing::relative_error;

fn save(folder: &TempDir, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    fs::write(&path, contents).unwrap();
    path
}

fn read_one(path: &Path, options: &NormalsOptions) -> Result<Normals> {
    NormalsSet::open(&[path.to_owned()], options)?.read(0)
}

fn largest_difference(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).map(|(found, expected)| (found - expected).abs()).fold(0.0, f64::max)
}

/// The steps are about 1e-9, and C20 is printed to 1e-18.
#[track_caller]
fn assert_solves_to(normals: &Normals, expected: &[f64]) {
    let difference = largest_difference(&normals.solve().unwrap(), expected);
    assert!(difference < 1e-16, "{difference:e}");
}

#[test]
fn the_variance_factor_scales_normal_equations_but_not_a_covariance() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(1));
    let block = "+SOLUTION/STATISTICS\n VARIANCE FACTOR  0.4D+01\n-SOLUTION/STATISTICS\n%ENDSNX";
    for (text, weight) in [(sample.sinex(1, "U"), 0.25), (sample.constrained_sinex("COVA"), 1.0)] {
        let read = |text: &str| read_one(&save(&folder, "epoch", text), &NormalsOptions::default()).unwrap();
        let (plain, scaled) = (read(&text), read(&text.replace("%ENDSNX", block)));
        let expected: Vec<f64> = plain.matrix.values().iter().map(|value| weight * value).collect();
        assert!(relative_error(scaled.matrix.values(), &expected) < 1e-12);
        assert_solves_to(&scaled, &plain.solve().unwrap());
    }
}

#[test]
fn every_form_of_a_system_gives_the_same_equations() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(1));
    let apriori = Some(save(&folder, "static.gfc", sample.apriori_field()));
    let options = NormalsOptions { apriori, ..Default::default() };
    let upper = read_one(&save(&folder, "upper", sample.sinex(1, "U")), &options).unwrap();
    assert_eq!(upper.span.to_string(), "2008-01-01 to 2008-01-11");
    let mut paths = vec![save(&folder, "lower", sample.sinex(1, "L"))];
    paths.push(save(
        &folder,
        "loose",
        sample.sinex(1, "U").replace("   ", " ").replace('\n', "\r\n").to_lowercase(),
    ));
    paths.extend(["COVA", "CORR", "INFO"].map(|form| save(&folder, form, sample.constrained_sinex(form))));
    for (encoding, edges) in [("txt", &[0][..]), ("dat", &[0]), ("txt", &[0, 9]), ("dat", &[0, 5, 16])] {
        paths.push(sample.groops(
            &folder.path().join(format!("{encoding}{}x_2008-01", edges.len())),
            encoding,
            edges,
        ));
    }
    for path in paths {
        let normals = read_one(&path, &options).unwrap();
        assert_solves_to(&normals, &sample.by_degree(&sample.estimate()));
        assert!(relative_error(normals.matrix.values(), upper.matrix.values()) < 1e-10, "{path:?}");
        assert!(relative_error(&normals.right_side, &upper.right_side) < 1e-7, "{path:?}");
    }
}

#[test]
fn text_may_be_saved_in_any_way() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(1));
    let options = NormalsOptions::default();
    for input in [
        save(&folder, "sinex", sample.sinex(1, "U")),
        sample.groops(&folder.path().join("é 2008-01"), "txt", &[0]),
    ] {
        let clean = read_one(&input, &options).unwrap();
        for file in describe(&input, &options).unwrap().files() {
            for (change, bytes) in resaved(&fs::read_to_string(&file).unwrap()) {
                fs::write(&file, bytes).unwrap();
                let normals = read_one(&input, &options).unwrap_or_else(|error| panic!("{change}: {error}"));
                assert_eq!(
                    (normals.matrix.values(), &normals.right_side),
                    (clean.matrix.values(), &clean.right_side)
                );
            }
        }
    }
}

#[test]
fn a_series_is_sorted_and_referred_to_one_field() {
    let (folder, samples) = (tempfile::tempdir().unwrap(), [Sample::new(1), Sample::new(2)]);
    let paths = [save(&folder, "a", samples[1].sinex(11, "U")), save(&folder, "b", samples[0].sinex(1, "L"))];
    let set = NormalsSet::open(&paths, &NormalsOptions::default()).unwrap();
    assert!(largest_difference(&set.reference, &samples[0].by_degree(&samples[0].apriori)) < 1e-18);
    for (index, sample) in samples.iter().enumerate() {
        let normals = set.read(index).unwrap();
        assert_eq!(normals.apriori, set.reference);
        assert_solves_to(&normals, &sample.by_degree(&sample.estimate()));
    }
    let late = NormalsOptions { period: Some(set.spans()[1]), ..Default::default() };
    assert_eq!(NormalsSet::open(&paths, &late).unwrap().files(), paths[..1]);
}

#[test]
fn cutting_eliminates_unless_told_to_drop() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(3));
    let path = save(&folder, "system", sample.sinex(1, "U"));
    let cut =
        |cut| read_one(&path, &NormalsOptions { max_degree: Some(3), cut, ..Default::default() }).unwrap();
    let expected = &sample.by_degree(&sample.estimate())[..12];
    assert_solves_to(&cut(Cut::default()), expected);
    assert!(largest_difference(&cut(Cut::Drop).solve().unwrap(), expected) > 1e-11);
}

#[test]
fn stated_constants_are_converted() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(4));
    let comments = "+FILE/COMMENT\nradius 6378000\n tide_system tide_free\n-FILE/COMMENT\n";
    let mut expected = sample.by_degree(&sample.estimate());
    for (index, value) in expected.iter_mut().enumerate() {
        *value *= (6_378_000.0 / 6_378_136.3_f64).powi(Harmonic::at(index + 4).degree as i32);
    }
    expected[0] += 0.30190 * 4.4228e-8 * -0.31460;
    let commented = save(&folder, "commented", sample.sinex(1, "U").replace("* remark\n", comments));
    assert_solves_to(&read_one(&commented, &NormalsOptions::default()).unwrap(), &expected);
    let constants =
        StatedConstants { gm: None, radius_m: Some(6_378_000.0), tide_system: Some(TideSystem::TideFree) };
    let silent = save(&folder, "silent", sample.sinex(1, "U"));
    assert_solves_to(
        &read_one(&silent, &NormalsOptions { constants, ..Default::default() }).unwrap(),
        &expected,
    );
}

#[test]
fn a_groops_set_counts_once_and_takes_its_dates_from_a_table() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(5));
    sample.groops(&folder.path().join("arc"), "dat", &[0, 10]);
    let members: Vec<PathBuf> =
        fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(NormalsSet::open(&members, &NormalsOptions::default()).unwrap_err().message.contains("`spans`"));
    let spans = Some(save(&folder, "spans.csv", "File;Start;End\r\narc.dat;2008-03-01;2008-03-11\r\n"));
    let set = NormalsSet::open(&members, &NormalsOptions { spans, ..Default::default() }).unwrap();
    assert_eq!((set.epochs.len(), set.files().len(), set.has_reference), (1, 6, false));
    assert_eq!(set.spans()[0].to_string(), "2008-03-01 to 2008-03-11");
    assert_solves_to(&set.read(0).unwrap(), &sample.by_degree(&sample.step));
}

#[test]
fn unused_blocks_have_no_file_and_a_block_may_be_xml() {
    let (folder, mut sample) = (tempfile::tempdir().unwrap(), Sample::new(7));
    sample.matrix.submatrix_mut(0, 1, 1, samples::SIZE - 1).fill(0.0);
    sample.matrix.submatrix_mut(1, 0, samples::SIZE - 1, 1).fill(0.0);
    let info = sample.groops(&folder.path().join("n_2008-04"), "dat", &[0, 1]);
    for block in ["n_2008-04.00-00.dat", "n_2008-04.00-01.dat"] {
        fs::remove_file(folder.path().join(block)).unwrap();
    }
    let diagonal = |values: &[f64]| {
        let cells = values
            .iter()
            .enumerate()
            .map(|(at, value)| format!("<cell row='{at}' col='{at}'>{value:e}</cell>"));
        format!(
            "<type>1</type><upper>1</upper><dimension>{}</dimension>{}",
            values.len(),
            String::from_iter(cells)
        )
    };
    let block =
        format!("<groops type='matrix'><matrix>{}</matrix></groops>", diagonal(&[sample.matrix[(0, 0)]]));
    save(&folder, "n_2008-04.00-00.xml", block);
    let used = format!("<usedBlocks>{}</usedBlocks></groops>", diagonal(&[1.0, 1.0]));
    fs::write(&info, fs::read_to_string(&info).unwrap().replace("</groops>", &used)).unwrap();
    assert_solves_to(&read_one(&info, &NormalsOptions::default()).unwrap(), &sample.by_degree(&sample.step));
}

#[test]
fn a_set_without_names_needs_an_ordering() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(5));
    let named: Vec<_> = sample.harmonics.iter().flatten().copied().map(Parameter::Coefficient).collect();
    assert_eq!(Ordering::Orderwise.parameters(21), Some(named));
    assert_eq!(Ordering::Degreewise.parameters(21).unwrap()[5].to_string(), "C(3,0)");
    let info = sample.groops(&folder.path().join("day"), "dat", &[0]);
    fs::remove_file(folder.path().join("day.parameterNames.txt")).unwrap();
    assert!(describe(&info, &NormalsOptions::default()).unwrap_err().message.contains("`ordering`"));
    let options = NormalsOptions { ordering: Some(Ordering::Degreewise), ..Default::default() };
    assert!(describe(&info, &options).unwrap_err().message.contains("no whole range of degrees"));
}

#[test]
fn converted_files_hold_the_same_bits() {
    let (folder, options) = (tempfile::tempdir().unwrap(), NormalsOptions::default());
    let text =
        NormalsSet::open(&[save(&folder, "month.snx.gz", Sample::new(6).sinex(1, "U"))], &options).unwrap();
    let output = folder.path().join(text.converted_name(0));
    assert!(output.ends_with("month.h5"));
    text.convert(0, &output).unwrap();
    let packed = NormalsSet::open(&[output], &options).unwrap();
    let (before, after) = (text.read(0).unwrap(), packed.read(0).unwrap());
    assert_eq!(
        (before.span, &before.right_side, &before.apriori),
        (after.span, &after.right_side, &after.apriori)
    );
    assert_eq!(before.matrix.values(), after.matrix.values());
}

/// The fixture holds N = 1e20 (I + 0.5 · 1 1ᵀ) for degree 2, and the solution 1e-10 (1, 2, 3, 4, 5).
#[test]
fn version_1_opens_and_a_newer_one_is_refused() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/normals-v1.h5");
    let normals = read_one(&fixture, &NormalsOptions::default()).unwrap();
    assert_eq!(normals.span.to_string(), "2008-01-01 to 2008-01-11");
    assert_solves_to(&normals, &[1e-10, 2e-10, 3e-10, 4e-10, 5e-10]);
    let folder = tempfile::tempdir().unwrap();
    let newer = save(&folder, "newer.h5", fs::read(fixture).unwrap());
    hdf5::File::open_rw(&newer).unwrap().attr("format_version").unwrap().write_scalar(&2).unwrap();
    assert!(read_one(&newer, &NormalsOptions::default()).unwrap_err().message.contains("format_version 2"));
}

#[test]
fn the_swarm_systems_solve_back_to_their_own_estimates() {
    let Some(dialects) = real_data("grace/dialects") else { return };
    let listed = |path: &Path| -> Vec<f64> {
        let text = text::read_to_string(path).unwrap();
        let records = text.lines().skip_while(|line| *line != "+SOLUTION/ESTIMATE").skip(2).take(437);
        records.map(|line| line[47..68].trim().parse().unwrap()).collect()
    };
    let read = |name: &str| read_one(&dialects.join(name), &NormalsOptions::default()).unwrap();
    let (graz, prague) =
        ("sinex/normals_swarm1_2013-11.snx.txt.gz", "sinex/GSWARM_NE_SABC_ASU_2014-08_01_IFG.snx.txt.gz");

    let increments = listed(&dialects.join(graz));
    assert_solves_to(&read("groops_normals/normals_swarm1_2013-11.txt.gz"), &increments);
    let normals = read(graz);
    assert_solves_to(
        &normals,
        &normals.apriori.iter().zip(increments).map(|(a, b)| a + b).collect::<Vec<_>>(),
    );

    let mut estimate = listed(&dialects.join(prague));
    estimate[0] += TideSystem::TideFree.shift_to_zero_tide();
    assert_solves_to(&read(prague), &estimate);
    let set = NormalsSet::open(&[dialects.join(prague)], &NormalsOptions::default()).unwrap();
    assert!(set.reference_warning().unwrap().contains("its own estimate"));
}
