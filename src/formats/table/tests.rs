use super::*;
use crate::formats::test_support::{damaged, resaved};

const CLEAN: &str =
    "date,rain,site\n2002-01-13,1.5,S\u{e3}o Paulo\n2002-01-14,,Oslo\n2002-02-01,-1234.25,Lima\n";

type Row = (f64, Option<f64>, String);

fn rows_of(table: Table) -> Result<Vec<Row>> {
    let (dates, rain, site) =
        (table.dates(table.column(&["date"])?)?, table.column(&["rain"])?, table.column(&["site"])?);
    let row =
        |row: usize| Ok((dates[row], table.optional_number(row, rain)?, table.text(row, site).to_owned()));
    (0..table.len()).map(row).collect()
}

fn parse(text: &str) -> Result<Vec<Row>> {
    rows_of(Table::parse(Path::new("table"), text, &["date", "rain"])?)
}

fn clean() -> Vec<Row> {
    vec![
        (12.0, Some(1.5), "S\u{e3}o Paulo".into()),
        (13.0, None, "Oslo".into()),
        (31.0, Some(-1234.25), "Lima".into()),
    ]
}

#[test]
fn every_encoding_gives_the_clean_table() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (name, bytes) in resaved(CLEAN) {
        std::fs::write(file.path(), bytes).unwrap();
        assert_eq!(Table::read(file.path(), &[]).and_then(rows_of).expect(name), clean(), "{name}");
    }
}

#[test]
fn whole_numbers_before_a_comma_and_a_blank_are_cells() {
    let table = Table::parse(Path::new("table"), "year, rain (mm)\n2002, 1.25\n2003, 4\n", &[]).unwrap();
    let column = |name| table.numbers(table.column(&[name]).unwrap()).unwrap();
    assert_eq!([column("year"), column("rain")], [[2002.0, 2003.0], [1.25, 4.0]]);
}

#[test]
fn every_layout_gives_the_clean_table() {
    let layouts = [
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', ";").replace('.', ",").replace("1234", "1.234"),
        CLEAN.replace("-1234.25", "\"-1,234.25\""),
        CLEAN.replace(",,", ",NA,").replace("S\u{e3}o Paulo", "\"S\u{e3}o Paulo\"").replace(',', "  "),
        CLEAN.replace(",,", ",-9999,").replace("1.5", "0.15D+01"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace("date,rain", "DATE, Rain (mm)"),
        CLEAN.replace("site\n", "site\nyyyy-mm-dd,mm,name\n"),
        CLEAN
            .replace("2002-01-13", "13/01/2002")
            .replace("2002-01-14", "14 Jan 2002")
            .replace("2002-02-01", "01/02/2002"),
        format!("Daily rain by date, 2002\n\n{CLEAN}\nSource: our own gauges\n"),
        format!("sep=,\n{CLEAN}"),
        format!("# {CLEAN}"),
    ];
    for text in layouts {
        assert_eq!(parse(&text).expect(&text), clean(), "{text}");
    }
}

#[test]
fn a_failed_formula_is_a_gap_and_not_a_comment() {
    let text = "rain,date,site\n1.5,2002-01-13,S\u{e3}o Paulo\n#DIV/0!,2002-01-14,Oslo\n# checked\n-1234.25,2002-02-01,Lima\n";
    assert_eq!(parse(text).unwrap(), clean());
    let message = parse(&CLEAN.replace("2002-01-14", "#REF!")).unwrap_err().message;
    assert!(message.contains("line 3: column \"date\""), "{message}");
}

#[test]
fn doubt_is_an_error_that_names_line_and_cause() {
    let cases = [
        ("date,rain,site\n03/04/2010,1,a\n", "line 2: column \"date\": \"03/04/2010\" is ambiguous"),
        ("date\train\tsite\n2010-04-03\t1,234\ta\n", "line 2: column \"rain\": \"1,234\" is ambiguous"),
        ("date,rain,site\n2010-04-03,1,a\n\n2010-04-04,1,5,a\n2010-04-05,1,a\n", "line 4: has 4 values"),
        ("date,rain,site\n2010-04-03,trace,a\n", "expected a number, found \"trace\""),
        ("date,rain,Rain,site\n2010-04-03,1,2,a\n", "more than one column \"rain\""),
        ("date,rain,site\n", "no rows of data"),
    ];
    for (text, reason) in cases {
        let message = parse(text).unwrap_err().message;
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn damage_never_panics() {
    for sample in [CLEAN.to_owned(), CLEAN.replace(',', ";"), "title\n1 2.5 3\n4 5 6\n".to_owned()] {
        for text in damaged(sample.as_bytes(), 700).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        {
            for table in
                [&[][..], &["date"]].iter().flat_map(|names| Table::parse(Path::new("table"), &text, names))
            {
                let numbers = (0..table.width()).flat_map(|column| table.optional_numbers(column)).flatten();
                assert!(table.len() > 0 && !numbers.into_iter().any(f64::is_infinite), "{text}");
            }
        }
    }
}
