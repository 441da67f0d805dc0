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
    let outlines = read(&folder_with(files).path().join(files[0].0))?;
    let square_degree = Bounds { south: 0.0, north: 1.0, west: 0.0, east: 1.0 }.area_m2();
    Ok(outlines
        .into_iter()
        .map(|named| (named.name, (named.outline.area_m2() / square_degree * 100.0).round() / 100.0))
        .collect())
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
fn geojson_gives_holes_parts_and_distinct_names() {
    assert_eq!(
        read_files(&[("a.json", COLLECTION.as_bytes())]).unwrap(),
        [named("Ring", 7.5), named("Ring (2)", 4.0)]
    );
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
fn damaged_or_projected_shapefiles_are_refused() {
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
    for sample in [COLLECTION.as_bytes(), b"3,1 \"a\"\n0 0\n2 0\n0 1\n3,1,b\n5 0\n9 0\n5 1\n", &shapes] {
        damaged(sample, 120).for_each(|bytes| check(&[("a", &bytes)]));
    }
    damaged(&table, 120).for_each(|bytes| check(&[("a.shp", &shapes), ("a.dbf", &bytes)]));
}

#[test]
fn text_outlines_read_alike_however_they_were_saved() {
    for sample in [&COLLECTION.replace("Ring", "Paraná"), "3,1 \"Paraná\"\n0 0\n2 0\n0 1\n"] {
        let expected = read_files(&[("a", sample.as_bytes())]).unwrap();
        for (change, bytes) in resaved(sample) {
            assert_eq!(read_files(&[("a", &bytes)]).unwrap(), expected, "{change}");
        }
    }
}
