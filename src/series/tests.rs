//! Series of a result that splits its shore cells, against the heights that were put in.

use super::{Place, Series, Shape, Summary, output, read};
use crate::earth::grid::Bounds;
use crate::earth::outline::Outline;
use crate::earth::shape::EarthShape;
use crate::formats::mascon_result::testing::*;

fn series(variable: Option<&str>, places: &[Place]) -> Vec<Series> {
    let folder = tempfile::tempdir().unwrap();
    read(&two_heights(folder.path()), variable, places).unwrap()
}

fn boxed(south: f64, north: f64, west: f64, east: f64) -> Place {
    let outline = Outline::polygon(&[[west, south], [east, south], [east, north], [west, north]]);
    Place { shape: Shape::Outline(outline), ..Place::named("box") }
}

#[test]
fn regions_outlines_and_points_take_the_height_of_their_own_side() {
    let (land, sea) = ((LAND_CM, LAND_ERROR_CM), (SEA_CM, SEA_ERROR_CM));
    // The boxes and points lie on either side of the Namib coast, in cells that have both sides.
    let (places, expected): (Vec<Place>, Vec<(f64, f64)>) = [
        (Place::named("greenland"), land),
        (Place::named("ocean"), sea),
        (Place::named("caspian_sea"), sea),
        (boxed(-26.0, -22.0, 15.5, 18.0), land),
        (boxed(-26.0, -22.0, 11.0, 14.0), sea),
        (Place::point("-24,15").unwrap(), land),
        (Place::point("-24,14").unwrap(), sea),
    ]
    .into_iter()
    .unzip();
    for (found, (cm, error_cm)) in series(None, &places).iter().zip(expected) {
        // An outline's corners move the parallels on which the coast is sampled.
        let tolerance = if found.name == "box" { 1e-3 } else { 1e-8 };
        assert!((found.values[1] / (10.0 * cm) - 1.0).abs() < tolerance, "{found:?}");
        assert!((found.draws[0][1] / (10.0 * error_cm) - 1.0).abs() < tolerance, "{found:?}");
    }
}

#[test]
fn areas_are_those_of_the_ellipsoid_and_an_earthquake_lies_on_both_sides() {
    let places = ["ocean", "land", "ice_sheets"].map(Place::named);
    let all = series(Some("earthquake_lwe"), &places);
    assert!(all.iter().all(|series| (series.values[1] - 10.0 * EARTHQUAKE_CM).abs() < 1e-9));
    let globe = EarthShape::Ellipsoid.area_m2(Bounds { south: -90.0, north: 90.0, west: 0.0, east: 360.0 });
    assert!((all.iter().map(|series| series.area_m2).sum::<f64>() / globe - 1.0).abs() < 1e-9);
}

#[test]
fn a_filled_epoch_is_listed_but_not_fitted() {
    let mut all = series(None, &[Place::point("-24,15").unwrap()]);
    let fit = Summary::of(&all[0]).from_residuals.trend().unwrap();
    assert!((fit.value - 10.0 * LAND_CM).abs() < 1e-6 && fit.sigma < 1e-6);

    let flags = |all: &[Series]| -> String {
        let csv = String::from_utf8(output::series_csv(all)).unwrap();
        csv.lines().filter_map(|row| row.rsplit(',').next()).collect()
    };
    assert_eq!(flags(&all), "observed11011");
    let gap = all[0].spans[2];
    all[0].keep(gap);
    assert_eq!(flags(&all), "observed0");
    assert!(Summary::of(&all[0]).fit.trend().is_none());
}
