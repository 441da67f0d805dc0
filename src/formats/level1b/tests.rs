use std::fs;
use std::path::Path;

use super::records::parse;
use super::*;
use crate::earth::time::Date;
use crate::formats::test_support::{damaged, gzipped, real_data, resaved, zipped};

const ORBIT: &str = "\
PRODUCER AGENCY               : none
FILE TYPE ipGNV1BF            : 5
FILE FORMAT 0=BINARY 1=ASCII  : 1
NUMBER OF DATA RECORDS        : 2
END OF HEADER
116769600 A E 1.5 2 3 0 0 0 4 5 6 0 0 0  00000000
116769605 A E 7 8 9 0 0 0 10 11 12 0 0 0  00000100
";

fn day() -> Date {
    Date::new(2003, 9, 14).unwrap()
}

fn refusal(name: &str, bytes: impl Into<Vec<u8>>) -> String {
    parse(Path::new(name), bytes.into()).unwrap_err().message
}

fn binary_accelerations() -> Vec<u8> {
    let header = "FILE TYPE ipACC1BF : 8\nFILE FORMAT 0=BINARY 1=ASCII : 0\nNUMBER OF DATA RECORDS : 1\nEND OF HEADER\n";
    let values = (1..=9).flat_map(|value| f64::from(value).to_be_bytes());
    header
        .bytes()
        .chain(116_769_601_i32.to_be_bytes())
        .chain(*b"B")
        .chain(values)
        .chain([0b10_0000])
        .collect()
}

#[test]
fn the_binary_samples_read_as_their_text_twins() {
    let Some(folder) = real_data("tracking/jpl-samples") else { return };
    for (product, id) in
        [("KBR", 'X'), ("GNV", 'A'), ("GNV", 'B'), ("ACC", 'A'), ("ACC", 'B'), ("SCA", 'A'), ("SCA", 'B')]
    {
        let [binary, text] = ["dat", "asc"]
            .map(|end| read(&folder.join(format!("{product}1B_2003-09-14_{id}_00.{end}"))).unwrap());
        assert_eq!(
            (binary.product, binary.satellite, binary.records.len()),
            (text.product, text.satellite, 60)
        );
        assert_eq!(text.records[30].date(), day());
        for (left, right) in binary.records.iter().zip(&text.records) {
            assert_eq!((left.time, left.flags), (right.time, right.flags));
            // The text has 16 digits.
            assert!(left.values.iter().zip(right.values).all(|(a, b)| (a - b).abs() <= 1e-15 * a.abs()));
        }
    }
}

#[test]
fn text_reads_however_it_was_saved() {
    let clean = parse(Path::new("orbit"), ORBIT.into()).unwrap();
    assert_eq!((clean.product, clean.satellite), (Product::Gnv1b, Some('A')));
    let first =
        Record { time: Record::time_of_midnight(day()), values: [1.5, 2.0, 3.0, 4.0, 5.0, 6.0], flags: 0 };
    assert_eq!((clean.records[0], clean.records[1].flags), (first, 4));
    for (change, bytes) in resaved(ORBIT).into_iter().filter(|(change, _)| *change != "zip") {
        assert_eq!(parse(Path::new("orbit"), bytes).unwrap(), clean, "{change}");
    }
}

#[test]
fn binary_is_big_endian_and_its_name_chooses_among_products_of_one_layout() {
    let series = parse(Path::new("ACT1B_2003-09-14_B_03.dat"), binary_accelerations()).unwrap();
    assert_eq!((series.product, series.release), (Product::Act1b, Some(3)));
    assert_eq!(
        series.records,
        [Record { time: 116_769_601.0, values: [1.0, 2.0, 3.0, 0.0, 0.0, 0.0], flags: 32 }]
    );
}

#[test]
fn written_ranges_come_back_with_their_corrections_and_flags() {
    let folder = tempfile::tempdir().unwrap();
    let record = |time, flags| Record { time, values: [2e5, 0.25, 1e-3, 2e-6, -3e-7, 0.0], flags };
    let records =
        vec![record(6e8, 0), record(6e8 + 2.0, 1), record(6e8 + 4.0, 0b10_0000), record(6e8 + 6.0, 128)];
    let series = Series {
        path: folder.path().join("laser"),
        product: Product::Lri1b,
        satellite: None,
        release: None,
        records,
    };
    write(&series, "made up").unwrap();
    assert_eq!(read(&series.path).unwrap(), series);
    assert_eq!(series.usable().map(|record| record.time - 6e8).collect::<Vec<_>>(), [0.0, 4.0]);
    assert!((series.records[0].corrected_range_rate() - 0.250_001_7).abs() < 1e-15);
    assert_eq!(days_in(&series.path).unwrap(), [Date::new(2019, 1, 5).unwrap()]);
}

#[test]
fn archives_give_the_wanted_products_of_one_day() {
    let (folder, binary) = (tempfile::tempdir().unwrap(), binary_accelerations());
    let members: [(&str, &[u8]); 5] = [
        ("day/GNV1B_2003-09-14_A_02.asc", ORBIT.as_bytes()),
        ("day/GNV1B_2003-09-14_A_02.rpt", b"a report"),
        ("day/THR1B_2003-09-14_A_02.dat", b"thrusters"),
        ("day/ACC1B_2003-09-14_B_02.dat", &binary),
        ("day/ACC1B_2003-09-15_B_02.dat", b"another day"),
    ];
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, name, bytes).unwrap();
    }
    let tar = tar.into_inner().unwrap();
    for (name, bytes) in [("month.tar.gz", gzipped(&tar)), ("month.zip", zipped(&members))] {
        let path = folder.path().join(name);
        fs::write(&path, bytes).unwrap();
        assert_eq!(days_in(&path).unwrap(), [day(), day().plus_days(1)]);
        assert_eq!(read_day(&path, day(), |_| true).unwrap().len(), 2);
        let orbits = read_day(&path, day(), |product| product == Product::Gnv1b).unwrap();
        assert_eq!((orbits.len(), orbits[0].records.len(), orbits[0].release), (1, 2, Some(2)));
    }
    let cut = folder.path().join("grace_1B_2003-09-14_02.tar");
    fs::write(&cut, &tar[..600]).unwrap();
    assert!(read_day(&cut, day(), |_| true).unwrap_err().message.contains("cut off"));
}

#[test]
fn faults_are_named() {
    assert!(refusal("GNV1B_2003-09-14_B_02.asc", ORBIT).contains("swapped"));
    assert!(refusal("orbit", ORBIT.replace("A E 7", "A I 7")).contains("line 7: the frame is \"I\""));
    assert!(refusal("orbit", ORBIT.replace("A E 7", "B E 7")).contains("follows A"));
    assert!(refusal("orbit", ORBIT.replace(" 11 ", " ")).contains("16 columns, but this has 15"));
    assert!(refusal("orbit", ORBIT.replace("END OF", "")).contains("END OF HEADER"));
    assert!(refusal("accelerations", binary_accelerations().split_last().unwrap().1).contains("cut off"));
}

#[test]
fn damage_gives_rising_finite_records_or_an_error() {
    for bytes in damaged(ORBIT.as_bytes(), 300).chain(damaged(&binary_accelerations(), 300)) {
        if let Ok(series) = parse(Path::new("damaged"), bytes) {
            assert!(series.records.is_sorted_by(|left, right| left.time < right.time));
            assert!(series.records.iter().flat_map(|record| record.values).all(f64::is_finite));
        }
    }
}
