use super::*;
use crate::formats::test_support::{damaged, real_data, resaved};
use crate::gravity::corrections::Replacement;
use crate::gravity::field::{C21, C30};

const DEGREE1: &str = "The key GRCOF2 starts each record.
end of header ====
GRCOF2 1 0 1.5e-10 0.0e+00 4.0e-11 0.0e+00 20020405.0000 20020501.0000
GRCOF2 1 1 2.5e-10 -3.5e-10 5.0e-11 6.0e-11 20020405.0000 20020501.0000
";
const LOW_DEGREES: &str = "Title: C20 and C30
Product:
52368.0 2002.2548 -4.8416939379704E-04 0.6352 0.1619 NaN NaN NaN 52395.0 2002.3288
55987.0 2012.1639 -4.8416949000000E-04 -0.3000 0.1500 9.5720000000000E-07 0.4000 0.2500 56018.0 2012.2486
";
const RL05_DEGREE1: &str = "Based on CSR Release-05 coefficients
200208    1    0-0.150000000000E-09 0.000000000000E+00 0.3600E-10 0.3600E-10 20020801.0000 20020901.0000
200208    1    1-0.110000000000E-09-0.140000000000E-10 0.3600E-10 0.3700E-10 20020801.0000 20020901.0000
";
const C20_ALONE: &str = "Column 5: C20 Sigma (1.0E-10)
55835.0 2011.7474  -0.4841695000000E-03 -0.6000  0.3500
55851.0 2011.7912  -0.4841696000000E-03 -1.6000  0.3600 * (See Note 1)
55866.0 2011.8323  -0.4841697000000E-03 -2.6000  0.3700
";
const GEOCENTRE: &str = "PRODUCT:
55197.0 2010.0000  -.850000000000E-09  -8.5000 0.4400  -.180000000000E-09  -1.8000 0.4500  0.300000000000E-09   3.0000 0.5000
55228.0 2010.0849  -.800000000000E-09  -8.0000 0.4400  -.170000000000E-09  -1.7000 0.4500  0.230000000000E-09   2.3000 0.5000
";
const TIDE_FREE: &str = "Column  5: C(2,0) formal standard deviation (1.0E-11)
55197.0 2010.0000 -.484165300000E-03 -3.0000 0.9000 0.957E-06 -0.9 1.8 -.58E-09 -2.4 0.7 0.16E-08 1.5 0.8
";
const SAMPLES: [(Note, &str); 4] = [
    (Note::Degree1, DEGREE1),
    (Note::LowDegrees, LOW_DEGREES),
    (Note::Degree1, RL05_DEGREE1),
    (Note::LowDegrees, C20_ALONE),
];

fn parse(note: Note, bytes: impl Into<Vec<u8>>) -> Result<ReplacementTable> {
    note.parse(Lines::from_bytes(Path::new("table"), bytes.into())?)
}

#[test]
fn rows_hold_whole_values_and_sigmas() {
    let table = parse(Note::Degree1, DEGREE1).unwrap();
    assert_eq!(table.spans[0].to_string(), "2002-04-05 to 2002-05-01");
    assert_eq!(table.rows[0][2], Replacement { index: 3, value: -3.5e-10, sigma: 6e-11 });
    let table = parse(Note::LowDegrees, LOW_DEGREES).unwrap();
    assert_eq!(table.spans[0].to_string(), "2002-04-04 to 2002-05-01");
    assert_eq!(table.rows[0].len(), 1);
    assert_eq!(table.rows[1][1], Replacement { index: C30, value: 9.572e-7, sigma: 2.5e-11 });
}

#[test]
fn the_tables_of_rl05_and_of_gravis_give_their_values_spans_and_sigmas() {
    let assert_holds = |found: Replacement, index: usize, value: f64, sigma: f64| {
        assert!(found.index == index && (found.value - value).abs() < 1e-12, "{found:?}");
        assert!((found.sigma / sigma - 1.0).abs() < 1e-12, "{found:?}");
    };
    assert_holds(parse(Note::Degree1, RL05_DEGREE1).unwrap().rows[0][2], 3, -1.4e-11, 3.7e-11);
    let table = parse(Note::LowDegrees, C20_ALONE).unwrap();
    let spans: Vec<String> = table.spans.iter().map(ToString::to_string).collect();
    assert_eq!(spans, ["2011-10-01 to 2011-11-01", "2011-10-17 to 2011-11-16", "2011-11-01 to 2011-12-01"]);
    assert_holds(table.rows[1][0], C20, -4.841_696e-4, 3.6e-11);
    assert_holds(parse(Note::Degree1, GEOCENTRE).unwrap().rows[1][1], 2, -1.7e-10, 4.5e-11);
    // The permanent tide's deformation adds −4.2007e-9 to a tide-free C20.
    let table = parse(Note::LowDegrees, TIDE_FREE).unwrap();
    assert_holds(table.rows[0][0], C20, -4.841_653e-4 - 4.2007e-9, 9e-12);
    assert_holds(table.rows[0][3], C21 + 1, 1.6e-9, 8e-13);
    let mixed = C20_ALONE.replace("0.4841697", "0.4841653");
    assert!(parse(Note::LowDegrees, mixed).unwrap_err().message.contains("one tide system"));
}

#[test]
fn swapped_tables_are_named() {
    assert!(parse(Note::Degree1, LOW_DEGREES).unwrap_err().message.contains("is a C20 and C30 table"));
}

#[test]
fn the_way_of_saving_makes_no_difference() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("table");
    for (note, text) in SAMPLES {
        let clean = parse(note, text).unwrap();
        let cells = |text: &str| {
            let line = |line| Vec::from_iter(rows::separated(line).split_whitespace()).join(" ") + "\n";
            text.lines().map(line).collect::<String>()
        };
        let mut variants = resaved(text);
        variants.push(("commas", cells(text).replace("NaN", "").replace(' ', ",").into()));
        variants.push(("semicolons", cells(text).replace(' ', ";").replace('.', ",").into()));
        for (name, bytes) in variants {
            std::fs::write(&path, bytes).unwrap();
            let table = note.read(&path).expect(name);
            assert_eq!((&table.spans, &table.rows), (&clean.spans, &clean.rows), "{name}");
        }
    }
}

#[test]
fn a_cut_loses_whole_rows_or_is_refused_and_damage_never_panics() {
    for (note, text) in SAMPLES {
        let clean = parse(note, text).unwrap();
        for table in (0..text.len()).flat_map(|length| parse(note, &text[..length])) {
            assert!(clean.rows.starts_with(&table.rows) && clean.spans.starts_with(&table.spans));
        }
        for table in damaged(text.as_bytes(), 500).flat_map(|bytes| parse(note, bytes)) {
            assert!(table.spans.iter().all(|span| span.length() > 0.0));
        }
    }
}

#[test]
fn all_published_tables_are_read() {
    let Some(folder) = real_data("grace/aux/low_degree") else { return };
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let note = Note::recognise(&crate::formats::text::head(&path).unwrap()).unwrap();
        assert_eq!(note == Note::Degree1, path.to_string_lossy().contains("TN-13"));
        assert!(note.read(&path).unwrap().rows.len() > 150);
    }
}
