//! Other people's netCDF files: their times, their packing and their layouts, as `series` reads them.

use netcdf::{AttributeValue, NcTypeDescriptor};

use crate::support::Workspace;

/// A file that is built a variable at a time.
struct Made(netcdf::FileMut);

impl Made {
    fn new(workspace: &Workspace, name: &str, dimensions: &[(&str, usize)]) -> Self {
        let mut file = netcdf::create(workspace.path(name)).unwrap();
        dimensions.iter().for_each(|&(name, length)| _ = file.add_dimension(name, length).unwrap());
        Self(file)
    }

    /// A grid of one cell, whose `tws` counts the steps.
    fn grid(workspace: &Workspace, units: &str, times: &[f64]) -> Self {
        let counts: Vec<f64> = (0..times.len()).map(|step| step as f64).collect();
        Self::new(workspace, "a.nc", &[("time", times.len()), ("lat", 1), ("lon", 1), ("ends", 2)])
            .with("time", "time", units, times)
            .with("lat", "lat", "degrees_north", &[10.0])
            .with("lon", "lon", "degrees_east", &[20.0])
            .with("tws", "time lat lon", "mm", &counts)
    }

    fn with<T: NcTypeDescriptor>(mut self, name: &str, dimensions: &str, units: &str, values: &[T]) -> Self {
        let dimensions: Vec<&str> = dimensions.split_whitespace().collect();
        self.0.add_variable::<T>(name, &dimensions).unwrap().put_values(values, ..).unwrap();
        if units.is_empty() { self } else { self.saying(name, "units", units) }
    }

    fn saying(mut self, variable: &str, name: &str, value: impl Into<AttributeValue>) -> Self {
        self.0.variable_mut(variable).unwrap().put_attribute(name, value).unwrap();
        self
    }

    fn close(self) {
        self.0.close().unwrap();
    }
}

/// The cells of the named columns, row by row, with spaces between them.
fn rows(workspace: &Workspace, arguments: &str, columns: &[&str]) -> Vec<String> {
    let table = workspace.geomass(&format!("series {arguments}")).succeeds().stdout;
    let mut lines = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let place = |column: &&str| header.iter().position(|name| name == column).unwrap();
    let plain = |cell: &str| cell.parse::<f64>().map_or(cell.into(), |number| (number as f32).to_string());
    lines
        .map(|cells| Vec::from_iter(columns.iter().map(|column| plain(cells[place(column)]))).join(" "))
        .collect()
}

fn spans(workspace: &Workspace) -> Vec<String> {
    rows(workspace, "a.nc", &["start", "end"])
}

#[test]
fn steps_without_bounds_get_spans_that_follow_their_spacing() {
    let workspace = Workspace::new();
    let days = "days since 2011-01-01";
    for (units, times, step, expected) in [
        (days, &[3.0, 10.0, 17.0][..], 1, "2011-01-08 2011-01-15"),
        (days, &[0.0, 10.0, 20.0, 31.0], 2, "2011-01-21 2011-02-01"),
        (days, &[0.0, 365.0, 731.0], 1, "2012-01-01 2013-01-01"),
        (days, &[89.0, 180.0, 272.0], 1, "2011-04-01 2011-07-01"),
        (days, &[0.0, 31.0, 59.0], 1, "2011-02-01 2011-03-01"),
        (days, &[22.0], 0, "2011-01-23 2011-01-24"),
        // Two of GRACE's epochs have their middles in October.
        (days, &[227.5, 258.0, 288.5, 303.5, 349.5], 2, "2011-10-01 2011-11-01"),
        (days, &[227.5, 258.0, 288.5, 303.5, 349.5], 3, "2011-10-16 2011-11-15"),
        ("days since 2011-01-01 00:00:00+01:00", &[0.0, 1.0], 0, "2011-01-01 2011-01-02"),
    ] {
        Made::grid(&workspace, units, times).close();
        assert_eq!(spans(&workspace)[step], expected, "{times:?}");
    }
    workspace.geomass("series a.nc").succeeds().expect(0, &["assumed", "no time bounds"]);
}

#[test]
fn bounds_mean_what_the_file_says() {
    let workspace = Workspace::new();
    let grid = || Made::grid(&workspace, "days since 2011-01-01", &[15.5, 45.0]);
    let second = 1.0 / 86400.0;
    for (dimensions, units, bounds) in [
        ("time ends", "hours since 2010-12-31", [24.0, 768.0, 768.0, 1440.0]),
        ("time ends", "", [0.0, 31.0 - second, 31.0, 59.0 - second]),
        ("time ends", "", [0.0, 30.0, 31.0, 58.0]),
        ("ends time", "", [0.0, 31.0 + second / 10.0, 31.0, 59.0]),
    ] {
        grid().with("time_bnds", dimensions, units, &bounds).close();
        assert_eq!(spans(&workspace), ["2011-01-01 2011-02-01", "2011-02-01 2011-03-01"], "{bounds:?}");
    }
    grid().with("time_bnds", "time ends", "", &[900.0, 931.0, 931.0, 959.0]).close();
    workspace.geomass("series a.nc").fails(2, &["time_bnds", "without their bounds"]);

    Made::grid(&workspace, "days since 2020-01-01", &[57.5, 58.5, 59.5])
        .saying("time", "calendar", "noleap")
        .with("time_bnds", "ends time", "", &[57.0, 58.0, 59.0, 58.0, 59.0, 60.0])
        .close();
    assert_eq!(spans(&workspace)[1..], ["2020-02-28 2020-02-29", "2020-03-01 2020-03-02"]);
}

#[test]
fn flags_and_values_out_of_range_are_missing() {
    let workspace = Workspace::new();
    let packed = |stored: [i8; 3]| {
        Made::grid(&workspace, "days since 2011-01-01", &[0.0, 1.0, 2.0])
            .with("wet", "time lat lon", "%", &stored)
            .saying("wet", "scale_factor", 0.5f32)
            .saying("wet", "_Unsigned", "true")
    };
    // These bytes stand for 60, 180 and 251.
    let stored = [60, -76, -5];
    let marks: [(&str, AttributeValue); 4] = [
        ("valid_range", vec![0i8, -56].into()),
        ("valid_max", 100.0f32.into()),
        ("flag_values", vec![-15i8, -5].into()),
        ("missing_value", 251i16.into()),
    ];
    for (name, mark) in marks {
        packed(stored).saying("wet", name, mark).close();
        let values = rows(&workspace, "a.nc --variable wet", &["value"]);
        assert_eq!(values.join(" ").trim(), "30 90", "{name}");
    }
}

#[test]
fn era5s_versions_are_merged() {
    let workspace = Workspace::new();
    Made::new(&workspace, "a.nc", &[("number", 1), ("time", 2), ("expver", 2), ("lat", 1), ("lon", 2)])
        .with("time", "time", "days since 2011-01-01", &[0.0, 1.0])
        .with("lat", "lat", "", &[10.0])
        .with("lon", "lon", "", &[20.0, 21.0])
        .with("tws", "number time expver lat lon", "mm", &[1, 2, -9, -9, -9, -9, 3, 4])
        .saying("tws", "missing_value", -9)
        .close();
    assert_eq!(rows(&workspace, "a.nc --point 10,21", &["water_mm"]), ["2", "4"]);
}

#[test]
fn every_form_of_time_series_reads_alike() {
    let workspace = Workspace::new();
    let days = "days since 2011-01-01";
    let sites = |name: &str, rows: (&str, usize)| {
        Made::new(&workspace, name, &[("n", 2), rows])
            .with("y", "n", "degrees_north", &[10.0, 40.0])
            .with("x", "n", "degrees_east", &[20.0, 50.0])
            .with("code", "n", "", &[7, 8])
            .saying("code", "cf_role", "timeseries_id")
    };
    let table = |name: &str| sites(name, ("time", 2)).with("time", "time", days, &[0.0, 1.0]);
    table("by-site.nc").with("tws", "n time", "cm", &[1, 2, 3, 4]).close();
    table("by-time.nc").with("tws", "time n", "cm", &[1, 3, 2, 4]).close();
    sites("indexed.nc", ("row", 4))
        .with("time", "row", days, &[1.0, 0.0, 0.0, 1.0])
        .with("owner", "row", "", &[1, 0, 1, 0])
        .saying("owner", "instance_dimension", "n")
        .with("tws", "row", "cm", &[4, 1, 3, 2])
        .close();
    sites("contiguous.nc", ("row", 3))
        .with("time", "row", days, &[5.0, 0.0, 1.0])
        .with("count", "n", "", &[1, 2])
        .saying("count", "sample_dimension", "row")
        .with("tws", "row", "cm", &[1, 3, 4])
        .close();
    sites("incomplete.nc", ("row", 2))
        .with("time", "n row", days, &[5.0, f64::NAN, 0.0, 1.0])
        .with("tws", "n row", "cm", &[1, 0, 3, 4])
        .close();
    Made::new(&workspace, "point.nc", &[("date", 2)])
        .with("date", "date", days, &[0.0, 1.0])
        .with("latitude", "", "", &[40.0])
        .with("longitude", "", "", &[50.0])
        .with("station_id", "", "", &[8])
        .with("tws", "date", "cm", &[3, 4])
        .close();
    for name in ["by-site", "by-time", "indexed", "contiguous", "incomplete", "point"] {
        let found = rows(&workspace, &format!("{name}.nc --point 40,50"), &["region", "date", "water_mm"]);
        assert_eq!(found, ["8 2011-01-01 30", "8 2011-01-02 40"], "{name}");
    }
    assert!(workspace.geomass("inspect indexed.nc").succeeds().stdout.contains("8 (40.000, 50.000)"));
}

#[test]
fn a_point_of_a_very_fine_grid_needs_little_memory() {
    let workspace = Workspace::new();
    let axis = |first: f64, count: u32| Vec::from_iter((0..count).map(|at| first + 0.01 * f64::from(at)));
    let mut made = Made::new(&workspace, "a.nc", &[("time", 1), ("lat", 18_000), ("lon", 36_000)])
        .with("time", "time", "days since 2011-01-01", &[0.0])
        .with("lat", "lat", "", &axis(-89.995, 18_000))
        .with("lon", "lon", "", &axis(0.005, 36_000));
    let mut tws = made.0.add_variable::<f32>("tws", &["time", "lat", "lon"]).unwrap();
    tws.set_chunking(&[1, 100, 100]).unwrap();
    tws.put_value(5.0f32, [0, 9000, 1000]).unwrap();
    made.saying("tws", "units", "mm").close();
    // The corners of every cell would take 20 GB.
    let limited =
        workspace.geomass("series a.nc --point 0.005,10.005").under(["prlimit", "--data=1000000000"]);
    assert!(limited.succeeds().stdout.contains(",5"));
}
