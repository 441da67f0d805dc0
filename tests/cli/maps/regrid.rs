//! `geomass convert` to another grid and to GeoTIFF.

use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use super::write_grid;
use crate::series::{column, outlines, with_mascons};
use crate::support::{Workspace, assert_close};

/// The mass of each map in Gt, for heights that are `metres` to the unit.
fn masses_gt(workspace: &Workspace, name: &str, variable: &str, metres: f64) -> Vec<f64> {
    let (result, to_gt) = (workspace.result(name), 1e-9 * metres);
    let areas = result.values("cell_area");
    let mass = |map: &[f64]| {
        map.iter()
            .zip(&areas)
            .filter(|pair| !pair.0.is_nan())
            .map(|(height, area)| to_gt * height * area)
            .sum()
    };
    result.values(variable).chunks(areas.len()).map(mass).collect()
}

#[test]
fn a_grid_with_gaps_keeps_its_mass_on_cells_that_do_not_nest() {
    let workspace = Workspace::new();
    let tws = |month: f64, lat: f64, lon: f64| {
        if lon.abs() < 100.0 { f64::NAN } else { 1.0 + month * lat + 0.3 * lon }
    };
    write_grid(&workspace, "a.nc", 5.0, tws);
    workspace.geomass("convert a.nc --resolution-deg 7.5 -o b.nc").succeeds();
    let whole = column(&workspace.geomass("series a.nc").succeeds().stdout, "mass_gt");
    assert_close(&masses_gt(&workspace, "b.nc", "tws", 1e-3), &whole, 1e-5);

    workspace.geomass("convert a.nc --resolution-deg 2 --bounds=-12,30,161,-151 -o c.nc").succeeds();
    workspace.write("box.json", outlines(&[("box", &[[161, -12], [209, -12], [209, 30], [161, 30]])]));
    let inside = column(&workspace.geomass("series a.nc --region box.json").succeeds().stdout, "mass_gt");
    assert_close(&masses_gt(&workspace, "c.nc", "tws", 1e-3), &inside, 1e-5);
    workspace.geomass("convert a.nc --like c.nc -o d.nc").succeeds();
    assert_eq!(workspace.result("d.nc").values("tws"), workspace.result("c.nc").values("tws"));
}

#[test]
fn a_geotiff_lies_north_up_from_the_date_line_with_a_dated_band_for_each_epoch() {
    let workspace = Workspace::new();
    write_grid(
        &workspace,
        "a.nc",
        30.0,
        |month, lat, lon| if lat < -60.0 { f64::NAN } else { 1e4 * month + 10.0 * lat + lon },
    );
    workspace.geomass("convert a.nc --bounds=-90,90,0,360 -o from_zero.nc").succeeds();
    workspace.geomass("convert from_zero.nc --start 2010-02-01 -o a.tif").succeeds();
    let mut file = Decoder::new(std::fs::File::open(workspace.path("a.tif")).unwrap()).unwrap();
    assert_eq!(file.dimensions().unwrap(), (12, 6));
    assert_eq!(file.get_tag_f64_vec(Tag::ModelTiepointTag).unwrap(), [0.0, 0.0, 0.0, -180.0, 90.0, 0.0]);
    let metadata = file.get_tag_ascii_string(Tag::Unknown(42112)).unwrap();
    for part in ["\"format_version\">1<", "\"end\" sample=\"1\">2010-04-01<", "\"unittype\">mm<"] {
        assert!(metadata.contains(part), "{metadata}");
    }
    let DecodingResult::F32(february) = file.read_chunk(0).unwrap() else { panic!("it holds no floats") };
    assert!(february[..2] == [10_585.0, 10_615.0] && february[71].is_nan(), "{february:?}");
    workspace.geomass("convert from_zero.nc --like a.tif -o back.nc").succeeds();
    assert_eq!(workspace.result("back.nc").values("lon")[0], -165.0);
}

#[test]
fn mascons_keep_their_mass_and_their_history_and_bad_requests_leave_nothing() {
    let workspace = with_mascons(&[]);
    workspace.geomass("convert a.nc --resolution-deg 3 --bounds 0,90,0,360 -o b.nc").succeeds();
    let (source, regridded) = (workspace.result("a.nc"), workspace.result("b.nc"));
    let (areas, lats) = (source.values("mascon_area"), source.values("mascon_lat"));
    let north = |epoch: &[f64]| {
        (0..areas.len()).filter(|&at| lats[at] > 0.0).map(|at| 1e-11 * epoch[at] * areas[at]).sum()
    };
    let expected: Vec<f64> = source.values("mascon_lwe").chunks(areas.len()).map(north).collect();
    // The map moves a little of the mass of coastal mascons across the equator.
    assert_close(&masses_gt(&workspace, "b.nc", "lwe_thickness", 1e-2), &expected, 1e-2);
    assert_eq!(regridded.text("rebound_removed"), source.text("rebound_removed"));
    assert_eq!(regridded.shape("lwe_thickness_sigma"), [14, 30, 120]);

    let before = workspace.files();
    for (arguments, reason) in [
        ("convert a.nc --resolution-deg 7 -o c.nc", "does not divide"),
        ("convert a.nc --bounds 40,5,60,100 -o c.nc", "empty or off the globe"),
        ("convert b.nc --resolution-deg 1 --bounds=-50,-40,0,10 -o c.nc", "lies outside"),
        ("convert a.nc --like b.nc --force -o b.nc", "is an input"),
        ("convert a.nc --like job.toml -o c.nc", "neither netCDF nor a GeoTIFF"),
        ("convert a.nc --to icgem -o c.tif", "writes a folder"),
        ("convert a.nc --to geotiff -o c.nc", "named as netCDF"),
        ("mascon job.toml -o c.tif", "named as a GeoTIFF"),
    ] {
        workspace.geomass(arguments).fails(2, &[reason]);
    }
    assert_eq!(workspace.files(), before);

    let folder = workspace.path("stokes");
    workspace.geomass("convert a.nc --max-degree 4 -o stokes").succeeds();
    let name = std::fs::read_dir(&folder).unwrap().next().unwrap().unwrap().file_name();
    let leftover = workspace.write(&format!("stokes/.{}.AbC123.partial", name.display()), "");
    workspace.geomass("convert a.nc --max-degree 4 --force -o stokes").succeeds();
    assert!(!leftover.exists());
}

#[test]
fn regions_of_one_name_from_two_files_stay_apart() {
    let workspace = Workspace::new();
    write_grid(&workspace, "a.nc", 30.0, |_, _, _| 1.0);
    workspace
        .write("old.json", outlines(&[("Ob", &[[0, 0], [9, 0], [0, 9]]), ("Po", &[[0, 0], [5, 0], [0, 5]])]));
    workspace.write("new.json", outlines(&[("Ob", &[[0, 0], [20, 0], [0, 20]])]));
    let csv = workspace.geomass("series a.nc --region old.json --region new.json").succeeds().stdout;
    let mut names: Vec<&str> = csv.lines().skip(1).filter_map(|row| row.split(',').next()).collect();
    names.dedup();
    assert_eq!(names, ["old.json#Ob", "Po", "new.json#Ob"]);
}
