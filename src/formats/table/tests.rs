use super::*;
use crate::earth::time::Span;
use crate::formats::test_support::{damaged, resaved, zipped};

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

fn table(text: &str) -> Table {
    Table::parse(Path::new("table"), text, &[]).expect(text)
}

#[test]
fn a_unit_is_found_wherever_the_header_puts_it() {
    let headers = [
        "date,rain (in),tmin [degF]",
        "date,rain,tmin\nyyyy-mm-dd,in,degF",
        "date,rain,tmin\n,in,degF",
        "date,rain,tmin\n(),(in),(degF)",
        "date,rain,tmin\n#,in,degF",
        "date,rain_in,tmin_f",
        "date,Rain in inches,TMIN-Fahrenheit",
    ];
    for (header, expected) in headers.iter().flat_map(|header| [(header, &["rain"][..]), (header, &[])]) {
        let text = format!("{header}\n2002-01-01,0.5,20\n2002-01-02,0,21\n");
        let table = Table::parse(Path::new("table"), &text, expected).expect(&text);
        let units = ["rain", "tmin"].map(|name| table.unit(table.column(&[name]).expect(&text)));
        assert_eq!((units, table.len()), ([Some("in"), Some("degF")], 2), "{text}");
    }
    for (text, unit) in
        [("rain,date\ncm,\n1,2002-01-01\n", Some("cm")), ("rain,date\n,-\n1,2002-01-01\n", None)]
    {
        let table = Table::parse(Path::new("table"), text, &["rain"]).unwrap();
        assert_eq!((table.unit(0), table.len()), (unit, 1), "{text}");
    }
    let names = table("pr_mm_d-1,wind_m_s,q_cfs,SW_IN,TA_F,sm_5_cm,t_min\n1,2,3,4,5,6,7\n");
    let units = Vec::from_iter((0..7).map(|column| names.unit(column)));
    assert_eq!(units, [Some("mm/d"), Some("m/s"), Some("ft3/s"), None, None, None, None]);
}

#[test]
fn every_way_of_giving_the_day_agrees() {
    for text in [
        "date,x\n2002-02-01 00:00:00+01:00,1\n2002-04-01 00:00:00+02:00,2\n",
        "date,x\n2002-02-01T09:00+10:00,1\n2002-04-01T09:00+10:00,2\n",
        "date (dd/mm/yyyy),x\n01/02/2002,1\n01/04/2002,2\n",
        "MJD,x\n52306,1\n52365.0,2\n",
        "time (JD),x\n2452306.5,1\n2452365.5,2\n",
        "year,day,x\n2002,32,1\n2002,91,2\n",
        "Year,DOY,x\n2002.0,32.0,1\n2002.0,91.0,2\n",
        "x,day,month,year\n1,1,Feb,2002\n2,01,04,2002\n",
        "year,month,x\n2002,2,1\n2002,4,2\n",
    ] {
        let days = table(text).times(None).expect(text).days;
        assert_eq!([days[0].floor(), days[1].floor()], [31.0, 90.0], "{text}");
    }
    let instants = table("time,x\n2002-01-02T03:00+06:00,1\n2002-01-02T12:00+06:00,2\n");
    assert_eq!(instants.times(None).unwrap().days, [0.875, 1.25]);
    let years = table("year,x\n2003,1\n2004,2\n").times(None).unwrap().periods.unwrap();
    assert_eq!(years[1], Span::new(730.0, 1096.0));
    assert!(table("year,day,x\n2002,366,1\n").times(None).is_err());
}

#[test]
fn a_span_may_end_on_its_last_second_or_its_last_day() {
    for ends in [["02-01", "03-01"], ["01-31 23:59:59", "02-28 23:59:59"], ["01-31", "02-28"]] {
        let text = format!("start,end\n2002-01-01,2002-{}\n2002-02-01,2002-{}\n", ends[0], ends[1]);
        assert_eq!(table(&text).spans(0, 1).unwrap(), [Span::new(0.0, 31.0), Span::new(31.0, 59.0)]);
    }
}

#[test]
fn a_workbook_gives_the_clean_table() {
    let text = |at: &str, text: &str| format!("<c r=\"{at}\" t=\"inlineStr\"><is><t>{text}</t></is></c>");
    let sheet = |rows: &[String]| {
        let rows: String = rows.iter().map(|cells| format!("<row>{cells}</row>")).collect();
        format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")
    };
    // Excel's day 37257 is 2002-01-01, and style 1 shows a number as a date.
    let mut rows = vec![text("B2", "date") + &text("C2", "rain") + &text("D2", "site")];
    for (row, (day, rain, site)) in (3..).zip(clean()) {
        let rain = rain.map_or(String::new(), |rain| format!("<c r=\"C{row}\"><v>{rain}</v></c>"));
        let site = text(&format!("D{row}"), &site);
        rows.push(format!("<c r=\"B{row}\" s=\"1\"><v>{}</v></c>{rain}{site}", 37_257.0 + day));
    }
    let schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: &str, kind: &str, target: &str| {
        format!("<Relationship Id=\"{id}\" Type=\"{schema}/{kind}\" Target=\"{target}.xml\"/>")
    };
    let links = |links: &[String]| format!("<Relationships>{}</Relationships>", links.concat());
    let sheets =
        "<sheet name=\"Notes\" sheetId=\"1\" r:id=\"a\"/><sheet name=\"Rain\" sheetId=\"2\" r:id=\"b\"/>";
    let styles = "<styleSheet><cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"14\"/></cellXfs></styleSheet>";
    let members = [
        ("_rels/.rels", links(&[link("w", "officeDocument", "xl/workbook")])),
        ("xl/workbook.xml", format!("<workbook xmlns:r=\"{schema}\"><sheets>{sheets}</sheets></workbook>")),
        (
            "xl/_rels/workbook.xml.rels",
            links(&[link("a", "worksheet", "worksheets/a"), link("b", "worksheet", "worksheets/b")]),
        ),
        ("xl/styles.xml", styles.into()),
        ("xl/worksheets/a.xml", sheet(&[text("A1", "Our gauges")])),
        ("xl/worksheets/b.xml", sheet(&rows)),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, zipped(&members.each_ref().map(|(name, xml)| (*name, xml.as_bytes())))).unwrap();
    let table = Table::read(file.path(), &[]).unwrap();
    assert_eq!(table.line(0), 3);
    assert_eq!(rows_of(table).unwrap(), clean());
}

#[test]
fn a_height_of_water_keeps_its_unit() {
    let names = table("a_cm_ewh,b_cmwe,c_meters,tws_in_ewh\n1,2,3,4\n");
    let units = Vec::from_iter((0..4).map(|column| names.unit(column)));
    assert_eq!(units, [Some("cm"), Some("cm"), Some("m"), None]);
    let text = "date,tws\n,cm w.e.\n2002-01-01,1\n2002-02-01,2\n";
    assert_eq!(Table::parse(Path::new("table"), text, &["date"]).unwrap().unit(1), Some("cm w.e."));
}

#[test]
fn a_unit_may_stand_in_the_middle_of_a_name() {
    let names = table("tws (cm) anomaly,tws (CSR) anomaly\n1,2\n");
    assert_eq!([names.unit(0), names.unit(1)], [Some("cm"), None]);
}

#[test]
fn a_row_of_units_may_hold_tenths() {
    let text = "date,rain,tmin\n#,0.1 mm,C\n2002-01-01,5,20\n2002-01-02,0,21\n";
    let table = Table::parse(Path::new("table"), text, &["rain"]).unwrap();
    assert_eq!((table.unit(1), table.unit(2), table.len()), (Some("0.1 mm"), Some("C"), 2));
}
