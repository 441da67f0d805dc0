use std::fs;
use std::path::{Path, PathBuf};

use super::aod1b_series::Aod1bSeries;
use super::spk::SpkEphemeris;
use super::tide_model::{self, MinorWaves};
use super::{earth_orientation, ocean_pole_tide};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::index;
use crate::earth::time::Date;
use crate::formats::test_support::{damaged, gzipped, real_data, resaved};
use crate::gravity::field::C20;
use crate::orbit::ephemeris::{BODIES, Ephemeris, MOON, SUN};
use crate::orbit::tides::doodson::{Arguments, Doodson};
use crate::orbit::tides::pole::PoleTide;

fn saved(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    fs::write(folder.join(name), content).unwrap();
    folder.join(name)
}

fn day(day: u32) -> Date {
    Date::new(2008, 7, day).unwrap()
}

/// A row for each degree and order up to 3.
fn rows(row: impl Fn(usize, usize) -> String) -> String {
    (0..=3)
        .flat_map(|degree| (0..=degree).map(move |order| (degree, order)))
        .map(|(n, m)| row(n, m) + "\n")
        .collect()
}

/// 3 and 4 July 2008 in each layout.
fn orientation_samples() -> [String; 3] {
    let both = |row: &dyn Fn(u32, u32) -> String| format!("{}\n{}\n", row(3, 54_650), row(4, 54_651));
    let rest = "   0.000030".repeat(6);
    let rapid =
        "I  0.200001 0.000010  0.500001 0.000025  I-0.4400010 0.0000081 -0.1953 0.0034  I     0.232    0.217";
    let last = "    -0.134    0.102  0.200000  0.500000 -0.4400000     0.100    -0.300  ";
    [
        "   EOP (IERS) 14 C04\n  Date MJD x y UT1-UTC LOD dX dY\n".to_owned()
            + &both(&|day, mjd| {
                format!("2008   7   {day}  {mjd}  0.2 0.5 -0.44 0.0007 0.0001 -0.0003{rest}")
            }),
        "# YR MM DD HH MJD x y\n".to_owned()
            + &both(&|day, mjd| format!("2008   7   {day}   0  {mjd}.00 0.2 0.5 -0.44 0.0001 -0.0003{rest}")),
        both(&|day, mjd| format!(" 8 7 {day} {mjd}.00 {rapid}{last}"))
            + &format!(" 8 7 5 54652.00 {}\n 8 7 6 54653.00\n", rapid.replace('I', "P")),
    ]
}

#[test]
fn every_layout_of_earth_orientation_gives_the_same_observed_days() {
    let folder = tempfile::tempdir().unwrap();
    for sample in orientation_samples() {
        for (change, bytes) in resaved(&sample) {
            let series = earth_orientation::read(&saved(folder.path(), "eop", bytes)).unwrap();
            assert_eq!((series.first_day, series.last_day()), (day(3), day(4)), "{change}");
            for (found, expected) in series.days[1].iter().zip([0.2, 0.5, -0.44, 1e-4, -3e-4]) {
                assert!((found - expected).abs() < 1e-15, "{change}: {sample}");
            }
        }
        for bytes in damaged(sample.as_bytes(), 100) {
            let read = earth_orientation::read(&saved(folder.path(), "eop", bytes));
            assert!(read.is_err() || read.is_ok_and(|series| series.days.len() == 2));
        }
    }
}

#[test]
fn faulty_earth_orientation_is_named() {
    let (folder, [old, new, _]) = (tempfile::tempdir().unwrap(), orientation_samples());
    for (text, fault) in [
        (old.replace("4  54651", "5  54652"), "line 4: expected 2008-07-04, found 2008-07-05"),
        (old.replace("0.0001 ", "-0.068 "), "nutation of 1980"),
        (new.replace("   0  ", "  12  "), "not for 0h UTC"),
        (new.replace("0.5 ", "500 "), "y is 500"),
    ] {
        let error = earth_orientation::read(&saved(folder.path(), "eop", text)).unwrap_err();
        assert!(error.message.contains(fault), "{error}");
    }
}

const AOD1B_HEADER: &str = "PRODUCER AGENCY               : GFZ\nFILE TYPE ipAOD1BF            : 999\n\
    MAXIMUM DEGREE                : 3\nCOEFF. NORMALIZED (YES/NO)    : YES\n\
    CONSTANT GM [M^3/S^2]         : 0.39860044150000E+15\nCONSTANT A [M]                : 0.63781363000000E+07\n";

fn aod1b_set(title: &str, value: f64) -> String {
    format!("DATA SET 01:     10 COEFFICIENTS {title}\n")
        + &rows(|n, m| format!("{n:3} {m:3} {value:.9E} 0.100000000E-10"))
}

/// Every C of the sum is 1e-12 times the hours since the month began.
fn aod1b_day(of_month: u32) -> String {
    let set = |hour: u32, kind: &str| {
        let value = if kind == "glo" { 1e-12 * f64::from(24 * (of_month - 1) + hour) } else { 7e-10 };
        aod1b_set(&format!("FOR {} {hour:02}:00:00 OF TYPE {kind}", day(of_month)), value)
    };
    let sets = (0..8).flat_map(|step| ["atm", "ocn", "glo", "oba"].map(|kind| set(3 * step, kind)));
    format!("{AOD1B_HEADER}END OF HEADER\n{}", sets.collect::<String>())
}

#[test]
fn aod1b_reads_alike_loose_and_in_its_archive() {
    let folder = tempfile::tempdir().unwrap();
    let mut archive = tar::Builder::new(Vec::new());
    for of_month in [4, 3] {
        let (bytes, mut header) = (gzipped(aod1b_day(of_month).as_bytes()), tar::Header::new_gnu());
        header.set_size(bytes.len() as u64);
        archive
            .append_data(&mut header, format!("AOD1B_{}_X_06.asc.gz", day(of_month)), bytes.as_slice())
            .unwrap();
    }
    let archive = gzipped(&archive.into_inner().unwrap());
    let loose = [("AOD1B_2008-07-03_X_06.asc", 3), ("renamed.txt", 4)];
    for paths in [
        loose.map(|(name, of_month)| saved(folder.path(), name, aod1b_day(of_month))).to_vec(),
        vec![saved(folder.path(), "AOD1B_2008-07_06.tgz", &archive)],
        vec![saved(folder.path(), "own.tar.gz", &archive)],
    ] {
        let series = Aod1bSeries::index(&paths).unwrap();
        assert_eq!(series.files_of(day(3)), paths);
        let field = series.read(day(3), 2).unwrap().at(day(3).days() + 22.5 / 24.0);
        assert_eq!((field.len(), &field[..4]), (9, &[0.0; 4][..]));
        assert!((field[C20] - 70.5e-12).abs() < 1e-20 && (field[index(2, 2, Sin)] - 1e-11).abs() < 1e-20);
        let error = series.read(day(4), 2).unwrap_err();
        assert!(error.message.contains("2008-07-05"), "{error}");
    }
}

#[test]
fn aod1b_that_is_cut_or_doubled_is_named() {
    let (folder, text) = (tempfile::tempdir().unwrap(), aod1b_day(3));
    let next = saved(folder.path(), "AOD1B_2008-07-04_X_06.asc", aod1b_day(4));
    let read = |bytes: &[u8]| {
        Aod1bSeries::index(&[saved(folder.path(), "AOD1B_2008-07-03_X_06.asc", bytes), next.clone()])?
            .read(day(3), 3)
    };
    let last_sum = text.find("21:00:00 OF TYPE glo").unwrap();
    let before = text[..last_sum].rfind("DATA SET").unwrap();
    for (end, fault) in [(before, "lacks the field of 2008-07-03 21:00"), (last_sum + 93, "cut")] {
        let error = read(&text.as_bytes()[..end]).unwrap_err();
        assert!(error.message.contains(fault), "{error}");
    }
    assert!(resaved(&text).iter().all(|(_, bytes)| read(bytes).is_ok()));
    assert!(damaged(text.as_bytes(), 100).any(|bytes| read(&bytes).is_err()));
    let twice = Aod1bSeries::index(&[next.clone(), folder.path().join("AOD1B_2008-07_05.tar.gz")]);
    assert!(twice.err().unwrap().message.contains("one release only"));
}

fn icgem(cos: f64, sin: f64) -> String {
    "earth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 3\nend_of_head\n".to_owned()
        + &rows(|n, m| format!("gfc {n} {m} {cos:.3e} {sin:.3e}"))
}

/// One wave, K1, whose C is 3e-11 cos θ + 1e-11 sin θ and whose S is 1e-11 cos θ − 1e-11 sin θ.
#[test]
fn a_tide_is_the_same_in_every_format() {
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, text: &str| saved(folder.path(), name, text);
    let table = "Stokes coefficients (unit = 10^-12)\nDoodson Darw l m DelC+ DelS+ DelC- DelS-\n".to_owned()
        + &rows(|n, m| format!("165.555 K1 {n} {m} 20.0 10.0 10.0 0.0"));
    let pair = [("X1.0_165.555_k1_cos.gfc", 3e-11, 1e-11), ("X1.0_165.555_k1_sin.gfc", 1e-11, -1e-11)];
    let pair = pair.map(|(name, cos, sin)| save(name, &icgem(cos, sin)));
    let list = save("X_001fileList.txt", "X1.0_165.555_k1_cos.gfc X1.0_165.555_k1_sin.gfc\n");
    save("X_002doodson.txt", "1 1 0 0 0 0\n1 1 0 0 1 0\n");
    save("X_003admittance.txt", "1.0 0.125\n");
    // AOD1B's phase is a quarter turn ahead.
    let sets = aod1b_set("OF TYPE cos", -1e-11) + &aod1b_set("OF TYPE sin", 3e-11);
    let aod1b = save("k1.asc", &format!("{AOD1B_HEADER}PARTIAL TIDE : K1\nEND OF HEADER\n{sets}"));

    let arguments = Arguments::new(day(3), 1234.0, 0.0);
    let expected = |digits| {
        let (sin, cos) = arguments.phase(Doodson::of(digits)).sin_cos();
        [3e-11 * cos + 1e-11 * sin, 1e-11 * (cos - sin)]
    };
    let error = |paths: &[PathBuf], minor, expected: [f64; 2]| {
        let field = tide_model::read(paths, 3, minor).unwrap().0.field(&arguments);
        (field[index(3, 2, Cos)] - expected[0]).hypot(field[index(3, 2, Sin)] - expected[1])
    };
    let main = expected(165_555);
    for paths in [vec![save("table.dat", &table)], pair.to_vec(), vec![list.clone()], vec![aod1b]] {
        assert!(error(&paths, MinorWaves::None, main) < 1e-24, "{paths:?}");
    }
    let both = [0, 1].map(|part| main[part] + 0.125 * expected(165_565)[part]);
    assert!(error(&[pair[0].clone(), list], MinorWaves::Listed, both) < 1e-24);

    for (paths, fault) in [
        (vec![pair[0].clone()], "give its sin file too"),
        ([&pair[..], &[folder.path().join("table.dat")]].concat(), "give one model only"),
        (vec![save("cut.dat", table.trim_end().rsplit_once('\n').unwrap().0)], "is cut off"),
        (vec![save("bare.dat", table.split_once('\n').unwrap().1)], "states the unit"),
    ] {
        let error = tide_model::read(&paths, 3, MinorWaves::None).unwrap_err();
        assert!(error.message.contains(fault), "{error}");
    }
}

#[test]
fn the_published_fes2004_has_its_waves_and_gains_minor_ones() {
    let Some(path) = real_data("tracking/background/fes2004_Cnm-Snm.dat.gz") else { return };
    let (model, _) = tide_model::read(&[path], 4, MinorWaves::ListedOrInferred).unwrap();
    assert_eq!((model.waves().len(), model.line_count()), (18, 250));
    assert!((model.waves()[0].cos[C20] + 6.58128e-11).abs() < 1e-20);
}

/// Equation 6.24 of the IERS Conventions has R₂ = 2.6857e-4 for a wobble of one radian, given k′₂ = −0.3075.
#[test]
fn the_ocean_pole_tide_scales_as_the_conventions_say() {
    let folder = tempfile::tempdir().unwrap();
    let text = "  n   m   Anm (Real)   Bnm (Real)   Anm (Imaginary)   Bnm (Imaginary)\n".to_owned()
        + &rows(|n, m| format!("{n} {m} -2.4325330e-01 5.4680741e-03 5.4680741e-03 -1.9252111e-01"));
    let (tide, degree) = ocean_pole_tide::read(&saved(folder.path(), "desai", text), 2).unwrap();
    for wobble in [[1.0, 0.0], [0.0, 1.0]] {
        let (found, leading) = (tide.field(wobble), PoleTide::ocean_leading_terms().field(wobble));
        assert_eq!((degree, found.len(), found[1]), (3, 9, 0.0));
        for place in [index(2, 1, Cos), index(2, 1, Sin)] {
            assert!((found[place] - leading[place]).abs() < 1e-12, "{found:?} {leading:?}");
        }
    }
}

/// An SPK file of one day from J2000, in which each body moves along x from 1 to 3 times its distance.
fn spk(bodies: &[(i32, i32, f64)]) -> Vec<u8> {
    let doubles = |values: &[f64]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>();
    let integers = |values: &[i32]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>();
    let mut file =
        [&b"DAF/SPK "[..], &integers(&[2, 6]), &[b' '; 60], &integers(&[2, 2, 0]), b"LTL-IEEE"].concat();
    file.resize(1024, 0);
    file.extend(doubles(&[0.0, 0.0, bodies.len() as f64]));
    for (first, &(body, centre, _)) in (385..).step_by(12).zip(bodies) {
        file.extend([doubles(&[0.0, 86_400.0]), integers(&[body, centre, 1, 2, first, first + 11])].concat());
    }
    file.resize(2048, 0);
    file.resize(3072, b' ');
    for &(_, _, km) in bodies {
        file.extend(doubles(&[
            43_200.0,
            43_200.0,
            2.0 * km,
            km,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            86_400.0,
            8.0,
            1.0,
        ]));
    }
    file
}

#[test]
fn an_ephemeris_gives_geocentric_positions_while_it_lasts() {
    let folder = tempfile::tempdir().unwrap();
    let mut bodies = vec![(3, 0, 1e8), (399, 3, -5e3), (301, 3, 2e5)];
    bodies.extend(BODIES.iter().filter(|body| body.number < 300).map(|body| (body.number, 0, -1e7)));
    let read = |bytes: &[u8]| SpkEphemeris::read(&saved(folder.path(), "de.bsp", bytes));
    let file = spk(&bodies);
    let ephemeris = read(&file).unwrap();
    let positions = ephemeris.positions(0.75).unwrap();
    assert!((positions[MOON].x - 2.5 * 2.05e8).abs() < 1e-3);
    assert!((positions[SUN].x + 2.5 * (1.1e11 - 5e6)).abs() < 1.0);
    assert!(ephemeris.positions(1.1).unwrap_err().message.contains("ends too early for 2000-01-02"));
    assert!(read(&file[..file.len() - 8]).err().unwrap().message.contains("is cut off"));
    assert!(read(&spk(&bodies[..8])).err().unwrap().message.contains("lacks Saturn"));
}
