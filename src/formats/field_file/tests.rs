use std::fmt::Write;

use super::*;
use crate::earth::harmonics::CosSin::{self, Cos, Sin};
use crate::earth::harmonics::{count, index};
use crate::earth::time::Date;
use crate::formats::gia::read_rates;
use crate::formats::test_support::{damaged, real_data, resaved};

const RL05_HEADER: &str = "FIRST GSM-2_2008001-2008031_0031_UTCSR_0003_0005 SHM UT-CSR 20120411
CMMNT Universit\u{e9}
EARTH 0.3986004415E+15 0.6378136300E+07
SHM 3 3 1.00 fully normalized inclusive permanent tide
";
const RL06_HEADER: &str = "header:
  dimensions:
    degree : 3
    order  : 3
  non-standard_attributes:
    product_id : GSM-2
    permanent_tide_flag : inclusive
    earth_gravity_param :
      units : m3/s2
      value : 3.9860044150e+14
    mean_equator_radius :
      value : 6.3781363000e+06
  global_attributes:
    summary : not: valid: YAML
# End of YAML header
";
const ICGEM_HEADER: &str = "radius of the Earth and format are words of this prose
begin_of_head
product_type gravity_field
modelname model_2008-01
earth_gravity_constant 3.986004415D+14
radius 6378136.3
max_degree 3
errors formal
tide_system zero_tide
end_of_head ====
";

fn value(degree: usize, order: usize, cos_sin: CosSin) -> f64 {
    match (degree, order, cos_sin) {
        (2, 0, Cos) => -4.841_695e-4,
        (_, 0, Sin) => 0.0,
        _ => format!("{degree}.{order}{}e-7", cos_sin as u8).parse().unwrap(),
    }
}

/// Degrees 2 and 3, sorted by order as CSR does.
fn file(header: &str, key: &str, tail: &str) -> String {
    let mut text = header.to_owned();
    for (n, m) in (0..=3).flat_map(|m| (m.max(2)..=3).map(move |n| (n, m))) {
        let (c, s) = (value(n, m, Cos), value(n, m, Sin));
        writeln!(text, "{key} {n} {m} {c:.8E} {s:.8E} 0.1000D-11 0.2000D-11{tail}").unwrap();
    }
    text
}

fn samples() -> [String; 4] {
    let span = " 20080101.0000 20080201.0000 yynn";
    [
        file(RL05_HEADER, "GRCOF2", span),
        file(RL06_HEADER, "GRCOF2", span),
        file(ICGEM_HEADER, "gfc", ""),
        file(&format!("META 3 2008.0 2008.04 {}\n", 2008.0 + 31.0 / 366.0), "", ""),
    ]
}

fn parse(text: impl Into<Vec<u8>>) -> Result<FieldFile> {
    FieldFile::parse(Lines::from_bytes(Path::new("sample"), text.into())?, None)
}

fn refusal(text: impl Into<Vec<u8>>) -> String {
    parse(text).and_then(|file| file.field()).unwrap_err().message
}

fn days(date: &str) -> f64 {
    date.parse::<Date>().unwrap().days()
}

#[test]
fn all_layouts_give_the_same_field() {
    for text in samples() {
        let field = parse(text).unwrap().field().unwrap();
        assert_eq!((field.min_degree, field.max_degree), (2, 3));
        assert_eq!(field.coefficients[index(3, 2, Sin)], 3.21e-7);
        assert_eq!(field.coefficients[C20], -4.841_695e-4);
        assert_eq!(field.sigmas[index(3, 1, Cos)..][..2], [1e-12, 2e-12]);
        let span = field.span.unwrap();
        assert!(span.start == days("2008-01-01") && (span.end - days("2008-02-01")).abs() < 1e-6);
    }
}

#[test]
fn the_way_of_saving_makes_no_difference() {
    let folder = tempfile::tempdir().unwrap();
    // The name says SHM whatever is inside: the content decides.
    let path = folder.path().join("donn\u{e9}es GSM-2_2008001-2008031_GRAC_UTCSR_BA01_0600");
    for text in samples() {
        let mut clean = parse(text.clone()).unwrap().field().unwrap();
        // Only the centre and the release may come from the file's name.
        std::fs::write(&path, &text).unwrap();
        clean.processing = FieldFile::read(&path, None).unwrap().field().unwrap().processing;
        let mut variants = resaved(&text);
        variants.push(("tabs", text.replace(' ', "\t").into()));
        variants.push(("capitals", text.to_uppercase().into()));
        variants.push(("lower case", text.to_lowercase().into()));
        variants.push(("title", format!("My field of January\n{text}").into()));
        for (name, bytes) in variants {
            std::fs::write(&path, bytes).unwrap();
            assert_eq!(FieldFile::read(&path, None).expect(name).field().unwrap(), clean, "{name}");
        }
    }
}

#[test]
fn plain_tables_follow_their_header_and_any_delimiter() {
    let tables = [
        "2 0 1e-11 0\n2 1 2e-11 3e-11\n2 2 4e-11 5e-11\n",
        "# l m C S\n2.0e+00 0.0e+00 1e-11 0\n#2 1 9e-11 0\n2.0e+00 1.0e+00 2e-11 3e-11\n2.0e+00 2.0e+00 4e-11 5e-11\n",
        "Order;Degree;S_lm;C_lm\n0;2;0;1,0e-11\n1;2;3,0e-11;2,0e-11\n2;2;5,0e-11;4,0e-11\n",
        "row,n,m,C,S,,\n1,2,0,1e-11,0,,\n2,2,1,2e-11,3e-11,,\n3,2,2,4e-11,5e-11,,\n",
    ];
    for text in tables {
        let field = parse(text).expect(text).field().unwrap();
        assert_eq!(field.coefficients[C20..], [1e-11, 2e-11, 3e-11, 4e-11, 5e-11], "{text}");
    }
}

#[test]
fn a_cut_file_is_refused_or_has_lost_nothing() {
    for text in samples() {
        let clean = parse(text.clone()).unwrap().field().unwrap();
        for length in 0..text.len() {
            if let Ok(file) = parse(&text.as_bytes()[..length]) {
                assert_eq!(file.field().unwrap(), clean, "cut at {length} of {text}");
            }
        }
    }
}

#[test]
fn faults_are_named_with_their_line() {
    let [rl05, rl06, icgem, _] = samples();
    let cases = [
        (rl05.replace("GRCOF2 3 1", "GRCOF2 3 2"), "line 10: degree 3, order 2 is given twice"),
        (rl05.replace("3.10000000E-7", "3.1OE-7"), "line 8: expected a number for C"),
        (rl05.replace("SHM 3 3", "SHM 2000 2000"), "lacks degree 4, order 0"),
        (rl05.replace("fully normalized", "unnormalized"), "line 4: the coefficients are not normalised"),
        (rl06.replace("degree : 3", "degree : 99999999"), "above the limit of 2190"),
        (rl06.replace("6.3781363000e+06", "6378.1363"), "is not the Earth's in m"),
        (icgem.replace("gfc 3 3", "gfx 3 3"), "line 17: unknown record key \"gfx\""),
        (icgem.replace("errors formal", "format_version 2"), "format_version 2 is newer"),
        ("<!DOCTYPE html><title>Login</title>".to_owned(), "web page"),
        (String::new(), "is empty"),
    ];
    for (text, expected) in cases {
        let message = refusal(text);
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn an_unstated_tide_system_is_told_from_c20() {
    let text = samples()[2].replace("tide_system zero_tide\n", "").replace("-4.84169500E-4", "-4.841653E-4");
    let file = parse(text).unwrap();
    assert_eq!(file.conventions.tide_system, TideSystem::TideFree);
    assert!((file.field().unwrap().coefficients[C20] + 4.841_695e-4).abs() < 1e-12);
}

fn varying(format: &str, terms: &str) -> String {
    let header = ICGEM_HEADER.replace("model_2008-01", &format!("model\nformat {format}"));
    let text = file(&header, "gfc", "");
    text.lines()
        .filter(|line| !line.starts_with("gfc 3 3"))
        .map(|line| format!("{line}\n"))
        .collect::<String>()
        + terms
}

fn piecewise() -> String {
    varying(
        "icgem2.0",
        "gfct 3 3 1e-7 0 0 0 20040101.0000 20041226.0060\ngfct 3 3 2e-7 0 0 0 20041226.0060 20090101.0000\n\
         trnd 3 3 1e-9 0 0 0 20040101.0000 20041226.0060\n",
    )
}

#[test]
fn trends_and_cycles_are_applied() {
    let terms =
        "gfct 3 3 1D-7 0 0 0 20040101\ndot 3 3 4D-9 0 0 0\nacos 3 3 5D-9 0 0 0 0.5\nasin 3 3 7D-9 0 0 0 1\n";
    let file = parse(varying("icgem1.0", terms)).unwrap();
    let found = file.at(days("2004-01-01") + 1.25 * 365.25).unwrap().coefficients[index(3, 3, Cos)];
    assert!((found - (1e-7 + 1.25 * 4e-9 - 5e-9 + 7e-9)).abs() < 1e-20);
    assert!(file.field().unwrap_err().message.contains("varies with time"));
}

#[test]
fn piecewise_terms_hold_in_their_own_spans_only() {
    let file = parse(piecewise()).unwrap();
    let c33 = |time| file.at(time).map(|field| field.coefficients[index(3, 3, Cos)]);
    assert!((c33(days("2004-01-01") + 0.5 * 365.25).unwrap() - 1.005e-7).abs() < 1e-20);
    assert_eq!(c33(days("2004-12-27")).unwrap(), 2e-7);
    assert!(c33(days("2009-01-01")).unwrap_err().message.contains("no value of C(3,3) for 2009-01-01"));
}

#[test]
fn written_fields_read_back_exactly() {
    let mut field = Field::zeros(1, 5, Some(Span::new(400.25, 410.5)));
    for i in 1..count(5) {
        (field.coefficients[i], field.sigmas[i]) = ((i as f64).sin() * 1e-10, 1.25e-12);
    }
    let text = icgem_text(&field, "a name", "radius 5\nend_of_head");
    assert_eq!(parse(text).unwrap().field().unwrap(), field);
}

#[test]
fn damage_never_panics() {
    for text in samples().into_iter().chain([piecewise()]) {
        let outcomes: Vec<_> = damaged(text.as_bytes(), 400).map(|bytes| parse(bytes)?.at(900.0)).collect();
        assert!(outcomes.iter().flatten().all(|field| field.coefficients.iter().all(|c| c.is_finite())));
        assert!(outcomes.iter().filter(|outcome| outcome.is_err()).count() > 200);
    }
}

#[test]
fn every_centre_gives_one_flattening() {
    let Some(folder) = real_data("grace/dialects") else { return };
    let paths = ["shm", "icgem", "itsg_daily"].map(|name| std::fs::read_dir(folder.join(name)).unwrap());
    let mut systems = Vec::new();
    for path in paths.into_iter().flatten().map(|entry| entry.unwrap().path()) {
        let file = FieldFile::read(&path, Some(3)).unwrap();
        let c20 = file.at(file.span.map_or(days("2008-01-01"), Span::mid)).unwrap().coefficients[C20];
        assert!((c20 + 4.841_695e-4).abs() < 1e-9, "{}: {c20}", path.display());
        systems.push(file.conventions.tide_system);
    }
    assert!(systems.contains(&TideSystem::TideFree) && systems.contains(&TideSystem::ZeroTide));
}

#[test]
fn rebound_tables_are_read_as_grace_sees_them() {
    let Some(folder) = real_data("grace/aux") else { return };
    let rates = |name| read_rates(&folder.join(name), Some(4));
    let table = rates("gia/ICE-6G_High_Res_Stokes_trend.txt.gz").unwrap();
    assert_eq!((table.min_degree, table.coefficients[C20]), (2, 1.439_612_38e-11));
    let records = rates("gia/GRAVIS-2B_COSTG_0200_GIA_ICE-6G_D_VM5a_0001.gz").unwrap();
    let c31 = index(3, 1, Sin);
    assert!((records.coefficients[c31] / table.coefficients[c31] - 1.0).abs() < 0.05);
    assert_eq!(
        rates("gia/GIA.Caron_et_al_2018.txt.gz").unwrap().coefficients[C20],
        2.068_102_636_530_745e-11
    );
    for name in ["static/GOCO06s_l20.gfc", "ddk/GSM-2_2008122-2008153_0030_EIGEN_G---_0004lmax60in.gz"] {
        assert!(rates(name).unwrap_err().message.contains("not the yearly rates"), "{name}");
    }
}
