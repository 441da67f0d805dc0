use std::io::Write;

use super::*;
use crate::earth::grid::{Bounds, Grid};
use crate::earth::regions::BuiltinRegion;
use crate::formats::test_support::{damaged, real_data, resaved};

/// A folder with some files in it.
fn folder_with(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

fn read_files(files: &[(&str, &[u8])]) -> Result<Vec<(String, f64)>> {
    read(&folder_with(files).path().join(files[0].0)).map(measured)
}

/// Each name with its area in square degrees of the equator.
fn measured(outlines: Vec<NamedOutline>) -> Vec<(String, f64)> {
    let square_degree = Bounds { south: 0.0, north: 1.0, west: 0.0, east: 1.0 }.area_m2();
    outlines
        .into_iter()
        .map(|named| (named.name, (named.outline.area_m2() / square_degree * 100.0).round() / 100.0))
        .collect()
}

fn named(name: &str, square_degrees: f64) -> (String, f64) {
    (name.into(), square_degrees)
}

const COLLECTION: &str = r#"{"type": "FeatureCollection", "features": [
  {"type": "Feature", "properties": {"NAME": "Ring", "code": 7}, "geometry": {"type": "Polygon", "coordinates":
    [[[0, -1], [4, -1], [4, 1], [0, 1], [0, -1]], [[1, 0], [2, 0], [2, 0.5], [1, 0.5], [1, 0]]]}},
  {"type": "Feature", "properties": {"name": "gauge"}, "geometry": {"type": "Point", "coordinates": [1, 2]}},
  {"type": "Feature", "properties": {"name": "Ring", "code": 8}, "geometry": {"type": "MultiPolygon", "coordinates":
    [[[[179, 0, 5], [-179, 0, 5], [-179, 1, 5], [179, 1, 5]]], [[[3, 0], [5, 0], [5, 1], [3, 1]]]]}}]}"#;

#[test]
fn features_of_one_name_are_one_region_and_can_be_picked_alone() {
    // The two have 7.5 and 4 square degrees, of which they share 1.
    assert_eq!(read_files(&[("a.json", COLLECTION.as_bytes())]).unwrap(), [named("Ring", 10.5)]);
    let folder = folder_with(&[("a.json", COLLECTION.as_bytes())]);
    for (wanted, square_degrees) in [("ring", 10.5), ("Ring (2)", 4.0), ("7", 7.5)] {
        let picked = read_with(&folder.path().join("a.json"), Some(wanted), Options::default()).unwrap();
        assert_eq!(measured(picked)[0].1, square_degrees, "{wanted}");
    }
}

#[test]
fn features_are_picked_renamed_and_merged() {
    let folder = folder_with(&[("a#1.json", COLLECTION.as_bytes())]);
    let selector = format!("{}/a#1.json#8", folder.path().display());
    let (path, wanted) = split_selector(&selector).unwrap();
    let picked = read_with(&path, wanted, Options { name_property: Some("code"), merge: false }).unwrap();
    assert!(picked.len() == 1 && picked[0].outline.arcs(0.5).contains(180.0));
    assert!(read_with(&path, Some("rung"), Options::default()).unwrap_err().message.ends_with("is \"Ring\""));

    let merged = read_with(&path, None, Options { name_property: None, merge: true }).unwrap();
    assert_eq!(merged[0].name, "a#1");
    assert!((merged[0].outline.area_m2() / picked[0].outline.area_m2() - 10.5 / 4.0).abs() < 1e-3);
}

#[test]
fn blanking_files_read_alike_in_every_dialect() {
    for text in [
        "4\n358.5 0\n1 0\n1 1\n358.5 1\n",
        "4,1\r\n-1.5,0\r\n1,0\r\n1, 1\r\n\r\n-1.5,1,250",
        "4;0\n-1,5;0\n1;0\n1;1\n-1,5;1\n",
        "4\n-1,5\t0\n1\t0\n1\t1\n-1,5\t1\n",
    ] {
        assert_eq!(read_files(&[("box.bln", text.as_bytes())]).unwrap(), [named("box", 2.5)], "{text}");
    }
    let two = "3,1 \"Upper, left\"\n0 0\n2 0\n0 1\n3,1,b\n5 0\n9 0\n5 1\n";
    assert_eq!(
        read_files(&[("two.bln", two.as_bytes())]).unwrap(),
        [named("Upper, left", 1.0), named("b", 2.0)]
    );
}

#[test]
fn faults_are_named() {
    let polygon = |coordinates: &str| format!(r#"{{"type": "Polygon", "coordinates": {coordinates}}}"#);
    for (text, fault) in [
        (polygon("[]"), "encloses no area"),
        (polygon("[[[0, 0], [1, 1], [2, 2]]]"), "encloses no area"),
        (polygon("[[[10, 120], [11, 120], [11, 121]]]"), "off the globe at longitude 10, latitude 120"),
        (polygon("[[[0, 0], [9e5, 0], [0, 9e5]]]"), "names no map projection"),
        (polygon(r#"[[[0, 0], [1, 0], [1, "1"], [0, 1]]]"#), "feature 1: expected [longitude, latitude]"),
        (polygon(r#"[[[0, 0], [9e5, 0], [0, 9e5]]], "crs": "EPSG:2154""#), "EPSG:2154, which is unknown"),
        (KML.replace("4,1,0", "4;1"), "line 4: expected longitude,latitude"),
        (polygon("[[0, 0], [1, 1]]"), "feature 1: expected [longitude, latitude]"),
        (r#"{"type": "FeatureCollection", "features": []}"#.into(), "holds no polygon"),
        ("{\n\"type\": ".into(), "line 2"),
        ("5\n0 0\n1 0\n1 1\n".into(), "line 1: the file ends 2 vertices short"),
        ("3\n0 0\n1 x\n1 1\n".into(), "line 3"),
        ("280 -5\n281 -5\n".into(), "line 1: expected the vertex count"),
    ] {
        let error = read_files(&[("bad", text.as_bytes())]).unwrap_err();
        assert!(error.message.contains(fault) && error.exit_code() == 2, "{text}: {error}");
    }
}

/// One polygon with a hole, and its table with a name in Windows-1252.
fn shapefile() -> (Vec<u8>, Vec<u8>) {
    let points: [[f64; 2]; 8] =
        [[0.0, -1.0], [0.0, 1.0], [4.0, 1.0], [4.0, -1.0], [1.0, 0.0], [2.0, 0.0], [2.0, 0.5], [1.0, 0.5]];
    let mut record = 5u32.to_le_bytes().to_vec();
    record.resize(36, 0);
    record.extend([2u32, 8, 0, 4].iter().flat_map(|word| word.to_le_bytes()));
    record.extend(points.iter().flatten().flat_map(|number| number.to_le_bytes()));
    let words = record.len() as u32 / 2;
    let mut shapes: Vec<u8> =
        [9994, 0, 0, 0, 0, 0, 54 + words].iter().flat_map(|word| word.to_be_bytes()).collect();
    shapes.resize(100, 0);
    shapes.extend([1, words].iter().flat_map(|word| word.to_be_bytes()).chain(record));

    let mut table = vec![3, 0, 0, 0, 1, 0, 0, 0, 65, 0, 9, 0];
    table.resize(32, 0);
    table.extend(b"NAME\0\0\0\0\0\0\0C\0\0\0\0\x08");
    table.resize(64, 0);
    table.extend(b"\r Paran\xe1  ");
    (shapes, table)
}

#[test]
fn shapefiles_read_loose_or_zipped() {
    let (shapes, table) = shapefile();
    assert_eq!(read_files(&[("a.shp", &shapes)]).unwrap(), [named("a", 7.5)]);
    let files: [(&str, &[u8]); 2] = [("a.shp", &shapes), ("a.DBF", &table)];
    assert_eq!(read_files(&files).unwrap(), [named("Paraná", 7.5)]);

    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    assert_eq!(
        read_files(&[("a.zip", archive.finish().unwrap().get_ref())]).unwrap(),
        [named("Paraná", 7.5)]
    );
}

#[test]
fn heights_and_measures_of_shapes_are_ignored() {
    use ::shapefile::record::EsriShape;
    use ::shapefile::{PointM, PointZ, PolygonM, PolygonRing, PolygonZ, ShapeWriter};

    fn twice(shape: impl EsriShape) -> Vec<u8> {
        let mut file = std::io::Cursor::new(Vec::new());
        ShapeWriter::new(&mut file).write_shapes([&shape, &shape]).unwrap();
        file.into_inner()
    }
    let corners = [[0.0, 0.0], [0.0, 1.0], [3.0, 1.0], [3.0, 0.0]];
    let heights =
        PolygonZ::new(PolygonRing::Outer(corners.map(|[x, y]| PointZ::new(x, y, 70.0, 8.0)).into()));
    let measures = PolygonM::new(PolygonRing::Outer(corners.map(|[x, y]| PointM::new(x, y, 8.0)).into()));
    for file in [twice(heights), twice(measures)] {
        assert_eq!(read_files(&[("a.shp", &file)]).unwrap(), [named("a 1", 3.0), named("a 2", 3.0)]);
    }
}

#[test]
fn shapefiles_that_are_damaged_or_in_an_unknown_projection_are_refused() {
    let (shapes, table) = shapefile();
    let fault = |files: &[(&str, &[u8])]| read_files(files).unwrap_err().message;
    assert!(fault(&[("a.shp", &shapes), ("a.prj", b"PROJCS[\"UTM\"]")]).contains("map projection"));
    assert!(fault(&[("a.shp", &shapes[..200])]).contains("cut short"));
    assert!(fault(&[("a.shp", &shapes), ("a.dbf", &table[..70])]).contains(".dbf table is cut short"));
    // The number of rings, the number of points, and the first point of each ring.
    for (at, claim) in
        [144, 148, 152, 156].into_iter().flat_map(|at| [(at, -1), (at, i32::MAX), (at, 1 << 28)])
    {
        let mut greedy = shapes.clone();
        greedy[at..at + 4].copy_from_slice(&claim.to_le_bytes());
        assert!(fault(&[("a.shp", &greedy)]).contains("shape 1 is damaged"));
    }
    let mut lines = shapes.clone();
    lines[108] = 3;
    assert!(fault(&[("a.shp", &lines)]).contains("not polygons"));
}

#[test]
fn built_in_regions_agree_with_the_gravis_basins() {
    let grid = Grid::equal_area(1.0);
    let cover = |name: &str| BuiltinRegion::named(name).unwrap().fractions(&grid);
    // Each region holds this share of the basins' area, and they this share of the region's.
    for (basins, name, least) in [
        ("GIS", "greenland", [0.99, 0.9]),
        ("AIS", "antarctica", [0.99, 0.9]),
        ("rivbas", "land", [0.99, 0.5]),
    ] {
        let Some(path) = real_data(&format!("grace/masks/gravis/basins_{basins}.json.gz")) else { return };
        let merged = read_with(&path, None, Options { name_property: None, merge: true }).unwrap();
        let covers = [merged[0].outline.fractions(&grid), cover(name)];
        let shared: f64 = covers[0].iter().zip(&covers[1]).map(|(a, b)| a.min(*b)).sum();
        let shares = covers.map(|cover| shared / cover.iter().sum::<f64>());
        assert!(shares[0] > least[0] && shares[1] > least[1], "{name}: {shares:?}");
    }
}

#[test]
fn damaged_files_are_read_or_refused() {
    let (shapes, table) = shapefile();
    let check = |files: &[(&str, &[u8])]| match read_files(files) {
        Ok(outlines) => assert!(outlines.iter().all(|outline| outline.1.is_finite())),
        Err(error) => assert_eq!(error.exit_code(), 2),
    };
    for sample in
        [COLLECTION.as_bytes(), b"3,1 \"a\"\n0 0\n2 0\n0 1\n3,1,b\n5 0\n9 0\n5 1\n", &shapes, KML.as_bytes()]
    {
        damaged(sample, 120).for_each(|bytes| check(&[("a", &bytes)]));
    }
    damaged(&table, 120).for_each(|bytes| check(&[("a.shp", &shapes), ("a.dbf", &bytes)]));
}

#[test]
fn text_outlines_read_alike_however_they_were_saved() {
    for sample in [&COLLECTION.replace("Ring", "Paraná"), "3,1 \"Paraná\"\n0 0\n2 0\n0 1\n", KML] {
        let expected = read_files(&[("a", sample.as_bytes())]).unwrap();
        for (change, bytes) in resaved(sample) {
            assert_eq!(read_files(&[("a", &bytes)]).unwrap(), expected, "{change}");
        }
    }
}

const KML: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Basins</name><Folder>
<Placemark><name><![CDATA[Paraná]]></name><MultiGeometry><Polygon>
<outerBoundaryIs><LinearRing><coordinates>0,-1,0 4, -1 ,0 4,1,0 0,1,0</coordinates></LinearRing></outerBoundaryIs>
<innerBoundaryIs><LinearRing><coordinates>1,0 2,0 2,0.5 1,0.5</coordinates></LinearRing></innerBoundaryIs>
</Polygon></MultiGeometry></Placemark>
<Placemark><name>gauge</name><Point><coordinates>1,2</coordinates></Point></Placemark>
</Folder></Document></kml>
"#;

#[test]
fn kml_reads_plain_or_zipped() {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, text) in [("doc.kml", KML), ("files/icon.png", "")] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    for bytes in [KML.as_bytes(), archive.finish().unwrap().get_ref()] {
        assert_eq!(read_files(&[("a", bytes)]).unwrap(), [named("Paraná", 7.5)]);
    }
}

#[test]
fn a_geopackage_gives_each_layer_of_polygons_and_skips_null_shapes() {
    // A header with an envelope, and a big-endian polygon with heights.
    let mut blob = [&b"GP\0\x03"[..], &[0; 36], &[0]].concat();
    blob.extend([1003u32, 1, 4].iter().flat_map(|word| word.to_be_bytes()));
    let corners = [[0.0, 0.0, 9.0], [3.0, 0.0, 9.0], [3.0, 1.0, 9.0], [0.0, 1.0, 9.0f64]];
    blob.extend(corners.iter().flatten().flat_map(|number| number.to_be_bytes()));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a b?.gpkg");
    let database = rusqlite::Connection::open(&path).unwrap();
    let tables = "
        CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);
        INSERT INTO gpkg_spatial_ref_sys VALUES (7, 'EPSG', 4326, 'undefined');
        CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id);
        INSERT INTO gpkg_geometry_columns VALUES ('basins', 'shape', 'POLYGON', 7), ('lakes', 'shape', 'GEOMETRY', 7);
        CREATE TABLE basins (shape, name); CREATE TABLE lakes (shape, name);";
    database.execute_batch(tables).unwrap();
    database.execute("INSERT INTO basins VALUES (NULL, 'gone'), (?1, 'Chad')", [&blob]).unwrap();
    database.execute("INSERT INTO lakes VALUES (?1, 'Chad')", [&blob]).unwrap();
    assert_eq!(measured(read(&path).unwrap()), [named("basins/Chad", 3.0), named("lakes/Chad", 3.0)]);
    assert_eq!(measured(read_with(&path, Some("lakes"), Options::default()).unwrap()), [named("lakes", 3.0)]);
    assert!(read_with(&path, Some("Chad"), Options::default()).unwrap_err().message.contains("several"));
    (0..blob.len()).for_each(|length| assert!(wkb::boundaries(&blob[..length]).is_err()));
    damaged(&blob, 200).for_each(|bytes| drop(wkb::boundaries(&bytes)));
}

#[test]
fn edges_are_straight_in_the_projection_around_and_through_the_pole() {
    // The projection keeps areas, and the polygons' four corners would enclose a cap that is half as large again.
    let crs = r#"+proj=laea +lat_0=-90 +R=6371000"#;
    for (ring, km2) in [
        ("[-1e6, -1e6], [1e6, -1e6], [1e6, 1e6], [-1e6, 1e6]", 4e6),
        ("[0, 0], [1e6, -1e6], [1e6, 1e6], [-1e6, 1e6], [-1e6, -1e6]", 3e6),
        ("[-1e6, 0], [1e6, 0], [1e6, -1e6], [-1e6, -1e6]", 2e6),
    ] {
        let text = format!(r#"{{"type": "Polygon", "coordinates": [[{ring}]], "crs": "{crs}"}}"#);
        let found =
            read(&folder_with(&[("a", text.as_bytes())]).path().join("a")).unwrap()[0].outline.area_m2();
        assert!((1e-6 * found / km2 - 1.0).abs() < 1e-5, "{ring}: {found}");
    }
}

#[test]
fn esris_polar_stereographic_definition_is_inverted_as_proj_does() {
    // PROJ gives these coordinates for 75°S, 150°E on the International ellipsoid.
    let wkt = r#"PROJCS["a",GEOGCS["b",DATUM["c",SPHEROID["d",6378388,297]],PRIMEM["Greenwich",0],
        UNIT["Degree",0.017453292519943295]],PROJECTION["Stereographic_South_Pole"],
        PARAMETER["standard_parallel_1",-71],PARAMETER["central_meridian",-100],UNIT["Meter",1]]"#;
    let Ok(crs::Crs::Projected(projection)) = crs::Crs::from_wkt(wkt) else { panic!("it is not read") };
    let [lon, lat] = projection.ring_in_degrees(&[[-1_540_033.6, -560_526.4]]).unwrap()[0];
    assert!((lon - 150.0).abs() < 1e-5 && (lat + 75.0).abs() < 1e-5, "{lon}, {lat}");
}

#[test]
fn a_box_goes_the_way_round_that_its_winding_says() {
    let width = |ring: &[[f64; 2]], height: f64| {
        let text = format!(r#"{{"type": "Polygon", "coordinates": [{ring:?}]}}"#);
        let outline =
            read(&folder_with(&[("a", text.as_bytes())]).path().join("a")).unwrap().remove(0).outline;
        (10.0 * outline.area_m2() / Bounds { south: 0.0, north: height, west: 0.0, east: 1.0 }.area_m2())
            .round()
            / 10.0
    };
    for (west, east, expected) in
        [(-179.9, 179.9, 359.8), (0.0, 359.5, 359.5), (-100.0, 100.0, 200.0), (170.0, -160.0, 30.0)]
    {
        let mut ring = [[west, 0.0], [east, 0.0], [east, 60.0], [west, 60.0]];
        assert_eq!(width(&ring, 60.0), expected);
        ring.reverse();
        assert!(expected < 359.0 || width(&ring, 60.0) == expected, "a sliver is never meant");
    }
    assert_eq!(width(&[[-170.0, 0.0], [170.0, 0.0], [170.0, 9.0], [0.0, 9.0], [-170.0, 9.0]], 9.0), 340.0);
    assert_eq!(
        width(
            &[
                [178.0, 0.0],
                [178.0, 9.0],
                [179.0, 9.0],
                [-179.0, 9.0],
                [-178.0, 9.0],
                [-178.0, 0.0],
                [-179.0, 0.0],
                [179.0, 0.0]
            ],
            9.0
        ),
        4.0
    );
}

#[test]
fn rows_of_nan_part_the_rings_of_a_blanking_file() {
    let text = "16\n0 -1\n4 -1\n4 1\n0 1\nNaN NaN\n1 0\n2 0\n2 0.5\n1 0.5\nnan,nan\n7 0\n8 0\n8 1\n7 1\nNaN NaN\n9 9\n";
    assert_eq!(read_files(&[("a.bln", text.as_bytes())]).unwrap(), [named("a", 8.5)]);
}

#[test]
fn a_shapefile_lists_its_companions_and_takes_its_code_page() {
    let (shapes, table) = shapefile();
    let parts: [(&str, &[u8]); 4] =
        [("a.shp", &shapes), ("a.DBF", &table), ("a.cpg", b"1251"), ("a.txt", b"")];
    assert_eq!(read_files(&parts).unwrap(), [named("Paran\u{431}", 7.5)]);
    let folder = folder_with(&parts);
    assert_eq!(
        files(&folder.path().join("a.shp")),
        ["a.shp", "a.DBF", "a.cpg"].map(|name| folder.path().join(name))
    );
}

#[test]
fn the_published_outlines_have_their_known_areas() {
    let Some(folder) = real_data("samples/outlines") else { return };
    // The areas on the sphere, in 1000 km², are those that pyproj gives, with the Lena's crossing loops made valid.
    for (name, wanted, area) in [
        ("ANT_Basins_IMBIE2_v1.6.zip", "Peninsula", 230.126),
        ("GRE_Basins_IMBIE2_v1.3.zip", "ICE_CAP", 47.996),
        ("Chad_basin.zip", "Lake Chad Basin", 1913.73),
        ("Lena.bln", "Lena", 2473.06),
    ] {
        let found =
            read_with(&folder.join(name), Some(wanted), Options::default()).unwrap()[0].outline.area_m2();
        assert!((1e-9 * found / area - 1.0).abs() < 1e-3, "{name}: {found}");
    }
}
