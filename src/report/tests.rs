use super::drawing::{Anchor, Drawing, Figure, INK, LABEL_SIZE, text_width};
use super::*;
use crate::earth::grid::{Bounds, Grid};
use crate::formats::cf_grid::{Axis, GridAxes};

const MARKUP: &str = "</script><b onclick='x'>\"&/../";

/// The pixels of a drawing's PNG file, by rows from the top.
fn rendered(drawing: &Drawing) -> Vec<Vec<[u8; 3]>> {
    let mut reader = png::Decoder::new(std::io::Cursor::new(drawing.png().unwrap())).read_info().unwrap();
    assert_eq!(reader.info().uncompressed_latin1_text[0].keyword, "format_version");
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let size = reader.next_frame(&mut bytes).unwrap();
    bytes.chunks(size.line_size).map(|row| row.as_chunks().0.to_vec()).collect()
}

/// The colour of a figure's PNG at shares of its width and height.
fn colour_at(figure: &impl Figure, across: f64, down: f64) -> [u8; 3] {
    let rows = rendered(&figure.draw());
    rows[(down * rows.len() as f64) as usize][(across * rows[0].len() as f64) as usize]
}

#[test]
fn a_png_shows_dots_and_letters_as_wide_as_they_were_measured() {
    let mut drawing = Drawing::new("", 200.0, 60.0);
    drawing.dots(vec![[20.0, 50.0]], [200, 0, 0], 3.0);
    drawing.label([10.0, 30.0], "mm a km² ±°", Anchor::Start, INK);
    let rows = rendered(&drawing);
    assert_eq!((rows[0].len(), rows[100][40], rows[100][50]), (400, [200, 0, 0], [255; 3]));
    let last_ink = rows[..80].iter().filter_map(|row| row.iter().rposition(|pixel| pixel[0] < 128)).max();
    let measured = 2.0 * (10.0 + text_width("mm a km² ±°", LABEL_SIZE));
    assert!((last_ink.unwrap() as f64 - measured).abs() < 5.0, "{last_ink:?} against {measured}");
}

#[test]
fn a_map_has_north_up_east_right_and_loss_in_red() {
    let grid = Grid::equal_area(10.0);
    let value = |cell: Bounds| match cell.centre() {
        (lat, lon) if lat > 0.0 && lon > 180.0 => -1.0,
        (lat, lon) if lat < 0.0 && lon < 180.0 => 1.0,
        _ => 0.0,
    };
    let map = Map::new("", "").cells(&grid, &grid.cells().map(value).collect::<Vec<_>>()).small();
    let (north_west, south_east) = (colour_at(&map, 0.39, 0.35), colour_at(&map, 0.71, 0.56));
    assert!(
        north_west[0] > 2 * north_west[2] && south_east[2] > 2 * south_east[0],
        "{north_west:?} {south_east:?}"
    );
}

#[test]
fn users_text_stays_text() {
    let grid = Grid::equal_area(10.0);
    let mut page = Page::new(MARKUP);
    page.section(MARKUP);
    page.note(MARKUP);
    page.warning(MARKUP);
    page.facts(&[(MARKUP, MARKUP.into())]);
    page.table(&[MARKUP], vec![vec![MARKUP.into()]]);
    page.listing(MARKUP, MARKUP);
    page.figure(Plot::new(MARKUP, MARKUP, MARKUP).dots(MARKUP, &[1.0], &[1.0]).small(), MARKUP);
    page.figure(Bars::new(MARKUP, "\0\u{ffff}\u{6c34}", vec![(MARKUP.into(), 1.0)]), MARKUP);
    let map = Map::new(MARKUP, MARKUP).cells(&grid, &[]).small();
    page.slider(map, &[MARKUP.into()], |_| Ok(vec![1.0; grid.cell_count()]), MARKUP).unwrap();
    let html = page.html();
    assert_eq!(html.matches("</script>").count(), 1);
    assert!(!html.contains("<b ") && !html.contains("'x'") && html.contains("&lt;b onclick"));
    let names: Vec<String> = page.pngs().map(|png| png.unwrap().0).collect();
    assert_eq!(names, ["script-b-onclick-x.png", "script-b-onclick-x-2.png"]);
}

#[test]
fn figures_survive_any_values() {
    let axes =
        GridAxes { lat: Axis::from_centres(vec![89.75]), lon: Axis::from_centres(vec![179.75, 180.25]) };
    for values in
        [[0.0; 2], [f64::NAN; 2], [f64::INFINITY, 1.0], [f64::MAX, f64::MIN], [5e-324, 0.0], [-3.0; 2]]
    {
        let mut page = Page::new("");
        page.figure(Plot::over_time("", "").band("", &values, &values, &values).small(), "");
        page.figure(Plot::new("", "", "").band("", &[1.0, 2.0], &values, &[9.0; 2]).log_y().small(), "");
        page.figure(Bars::new("", "", values.map(|value| (String::new(), value)).into()), "");
        let scale = if values[0] > 0.0 { Scale::SequentialLog } else { Scale::Sequential };
        page.figure(Map::new("", "").cells(&axes, &values).scale(scale).small(), "");
        let html = page.html();
        let paths: Vec<&str> =
            html.split(" d=\"").skip(1).filter_map(|rest| rest.split('"').next()).collect();
        assert!(paths.iter().all(|path| !path.contains("NaN") && !path.contains("inf")), "{values:?}");
        assert!(page.pngs().all(|png| png.is_ok()), "{values:?}");
    }
}
