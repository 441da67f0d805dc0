use std::fs;

use tempfile::TempDir;

use super::*;
use crate::earth::harmonics::CosSin::Cos;
use crate::earth::harmonics::index;
use crate::formats::field_file::icgem_text;
use crate::formats::test_support::real_data;
use crate::gravity::field::{C20, C30};

const C22: usize = index(2, 2, Cos);

fn date(text: &str) -> Date {
    text.parse().unwrap()
}

fn month(number: u32) -> Span {
    Date::new(2008, number, 1).unwrap().month_span()
}

/// A whole field of degree 4 whose C22 counts the months in units of 1e-10.
fn whole_field(number: u32) -> Field {
    let mut field = Field::zeros(2, 4, Some(month(number)));
    field.coefficients[0] = 1.0;
    field.coefficients[C20] = -4.841_695e-4;
    field.coefficients[C22] = 2e-6 + f64::from(number) * 1e-10;
    field
}

fn write(folder: &TempDir, name: &str, field: &Field) -> PathBuf {
    let path = folder.path().join(name);
    fs::write(&path, icgem_text(field, name, "")).unwrap();
    path
}

/// Months of 2008, with names that sort against time.
fn months(folder: &TempDir, numbers: &[u32]) -> Settings {
    let fields = numbers.iter().rev().map(|&k| write(folder, &format!("m{k}"), &whole_field(k))).collect();
    Settings { fields, ..Settings::default() }
}

fn c22(settings: &Settings) -> Vec<f64> {
    let series = load(settings, &Cluster::solo()).unwrap();
    series.fields.iter().map(|field| (field.coefficients[C22] * 1e13).round() / 1e3).collect()
}

fn refusal(settings: &Settings) -> String {
    let error = load(settings, &Cluster::solo()).unwrap_err();
    assert_eq!(error.exit_code(), 2);
    error.message
}

#[test]
fn epochs_are_sorted_and_gaps_stay_gaps() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(c22(&months(&folder, &[1, 2, 6])), [-2.0, -1.0, 3.0]);
}

#[test]
fn a_baseline_may_lie_outside_the_period() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings {
        start: Some(date("2008-03-01")),
        end: Some(date("2008-05-01")),
        baseline: Baseline::Between(date("2008-01-01"), date("2008-03-01")),
        ..months(&folder, &[1, 2, 3, 4, 5])
    };
    assert_eq!(c22(&settings), [1.5, 2.5]);
}

#[test]
fn a_span_that_ends_at_new_year_belongs_to_the_old_year() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings { start: Some(date("2009-01-01")), ..months(&folder, &[11, 12]) };
    assert!(refusal(&settings).contains("no epoch lies between start and end"));
}

#[test]
fn any_number_of_ranks_reads_the_same_series_and_the_same_fault() {
    let folder = tempfile::tempdir().unwrap();
    let settings = months(&folder, &[1, 2]);
    let alone = load(&settings, &Cluster::solo()).unwrap().fields;
    for fields in Cluster::with_ranks(3, |cluster| load(&settings, cluster).unwrap().fields) {
        assert_eq!(fields, alone);
    }
    fs::write(&settings.fields[1], "").unwrap();
    for message in Cluster::with_ranks(3, |cluster| load(&settings, cluster).unwrap_err().message) {
        assert!(message.contains("m1: is empty"), "{message}");
    }
}

#[test]
fn a_file_that_does_not_belong_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let mut lower = whole_field(3);
    lower.resize(3);
    let cases = [
        ("again", whole_field(2), "is a duplicate: its epoch, 2008-02-01 to 2008-03-01, is also in"),
        ("GAD-2_2008061-2008091", Field::zeros(0, 4, Some(month(3))), "is a GAD product"),
        ("anomaly", Field::zeros(2, 4, Some(month(3))), "holds anomalies"),
        ("static", Field { span: None, ..whole_field(3) }, "has no dates"),
        ("lower", lower, "goes only to degree 3, but max_degree is 4"),
    ];
    for (name, field, expected) in cases {
        let mut settings = Settings { max_degree: Some(4), ..months(&folder, &[1, 2]) };
        settings.fields.push(write(&folder, name, &field));
        let message = refusal(&settings);
        assert!(message.contains(&format!("{name}: {expected}")), "{message}");
    }
}

#[test]
fn gad_is_matched_by_overlap() {
    let folder = tempfile::tempdir().unwrap();
    let gad = |name: &str, number: u32| {
        let mut field = Field::zeros(0, 4, Some(month(number)));
        field.coefficients[0] = f64::from(number) * 1e-11;
        write(&folder, name, &field)
    };
    let paths = [gad("GAD-2_b", 2), gad("GAD-2_a", 1)];
    let load = |paths: &[PathBuf], span| load_gad(paths, &[span], Some(2), &Cluster::solo());
    let late_january = Span::new(month(1).start + 10.0, month(1).end + 5.0);
    assert_eq!(load(&paths, late_january).unwrap()[0].coefficients[0], 1e-11);
    assert!(load(&paths, month(3)).unwrap_err().message.contains("nothing for the epoch 2008-03-01"));
    assert!(load(&[gad("GAC-2_a", 1)], month(1)).unwrap_err().message.contains("GAC product, not GAD"));
}

fn csr(pattern: &str, degree1: &str) -> Option<Settings> {
    let folder = real_data("grace")?;
    let pattern = folder.join("level2/CSR").join(pattern);
    let corrections = CorrectionFiles {
        degree1: Some(folder.join("aux/low_degree").join(degree1)),
        low_degrees: Some(folder.join("aux/low_degree/TN-14_C30_C20_SLR_GSFC.txt")),
        ..CorrectionFiles::default()
    };
    let fields = glob::glob(pattern.to_str()?).ok()?.flatten().collect();
    Some(Settings { fields, max_degree: Some(4), corrections, ..Settings::default() })
}

#[test]
fn published_months_that_overlap_are_all_kept_and_paired() {
    let Some(settings) = csr("GSM-2_201[156]*", "TN-13_GEOC_CSR_RL06.3.txt") else { return };
    let series = load(&settings, &Cluster::solo()).unwrap();
    assert_eq!(series.fields.len(), settings.fields.len());
    assert!(series.spans.windows(2).any(|pair| pair[0].overlap(pair[1]) > 10.0));
    for pairing in &series.applied.pairings {
        assert!((pairing.epoch.mid() - pairing.row.mid()).abs() < 8.0, "{pairing:?}");
    }
    let last = series.fields.last().unwrap();
    assert!(last.min_degree == 1 && last.sigmas[1] > 0.0 && last.coefficients[C30].abs() < 1e-9);
}

#[test]
fn a_published_table_that_ends_early_is_named_with_the_dates() {
    let Some(mut settings) = csr("GSM-2_2024*", "TN-13_GEOC_CSR_RL06.3.txt") else { return };
    settings.corrections.low_degrees = real_data("grace/aux/low_degree/TN-11_C20_SLR.txt");
    let message = refusal(&settings);
    assert!(
        message.contains("TN-11_C20_SLR.txt: has nothing for 4 epochs (the first is 2024-01-01"),
        "{message}"
    );
}
