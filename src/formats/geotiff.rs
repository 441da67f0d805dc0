//! GeoTIFF (OGC 19-008) in longitude and latitude, with the descriptions of its bands where GDAL looks for them.

use std::fs::File;
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;

use flate2::write::ZlibEncoder;
use rayon::prelude::*;
use tiff::TiffResult;
use tiff::decoder::Decoder;
use tiff::encoder::{DirectoryEncoder, TiffEncoder, TiffKind};
use tiff::tags::Tag;

use super::atomic::PendingFile;
use super::cf_grid::{Axis, GridAxes};
use super::maps::axis_between;
use super::version::FORMAT_VERSION;
use crate::earth::time::{Date, Span};
use crate::error::{Error, InFile, Result};

const GDAL_METADATA: Tag = Tag::Unknown(42112);
/// A strip is deflated by itself, and holds about this many values.
const STRIP_VALUES: usize = 1 << 15;
/// A file that might pass this size is written as BigTIFF, since a plain one ends at 4 GiB.
const LARGEST_PLAIN_BYTES: usize = 4_000_000_000;
const MOST_CELLS_ALONG: u32 = 1_000_000;
/// The keys of a grid of areas in degrees on WGS 84, after a header that counts them.
const GEO_KEYS: [[u16; 4]; 4] = [[1, 1, 0, 3], GEOGRAPHIC_MODEL, [RASTER_TYPE, 0, 1, 1], [2048, 0, 1, 4326]];
const GEOGRAPHIC_MODEL: [u16; 4] = [1024, 0, 1, 2];
const RASTER_TYPE: u16 = 1025;

pub type Items = Vec<(String, String)>;

pub struct Band {
    pub description: String,
    pub items: Items,
}

impl Band {
    pub fn named(description: &str) -> Self {
        Self { description: description.into(), items: Vec::new() }
    }

    /// A band for each epoch, described by the date of its mid-point.
    pub fn of_epochs(spans: &[Span], observed: Option<&[bool]>) -> Vec<Self> {
        let date = |time: f64| Date::from_days(time).to_string();
        let band = |(epoch, span): (usize, &Span)| {
            let mut items = vec![("start".to_owned(), date(span.start)), ("end".to_owned(), date(span.end))];
            items.extend(
                observed.map(|observed| ("observed".to_owned(), u8::from(observed[epoch]).to_string())),
            );
            Self { description: date(span.mid()), items }
        };
        spans.iter().enumerate().map(band).collect()
    }
}

/// All that a file holds but its values.
pub struct Raster<'a> {
    pub axes: &'a GridAxes,
    pub units: &'a str,
    pub bands: Vec<Band>,
    pub items: Items,
}

/// Whether an output's name asks for a GeoTIFF.
pub fn is_named(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default();
    ["tif", "tiff", "geotiff"].iter().any(|known| ending.eq_ignore_ascii_case(known))
}

/// Refuses such a name for an output of another format.
pub fn refuse_name(path: &Path) -> Result<()> {
    if is_named(path) {
        let remedy = "choose another name; `geomass convert RESULT -o FILE.tif` makes one of a result";
        return Err(Error::in_file(
            path,
            format!("is named as a GeoTIFF, which this output is not: {remedy}"),
        ));
    }
    Ok(())
}

/// The distance between the centres of an axis, if it is the same throughout.
fn even_step(axis: &Axis) -> Option<f64> {
    let ([first, .., last] | [first @ last]) = axis.centres[..] else { return None };
    let step = if axis.len() > 1 {
        (last - first) / (axis.len() - 1) as f64
    } else {
        axis.edges[0][1] - axis.edges[0][0]
    };
    let is_even = |(index, centre): (usize, &f64)| (centre - first - step * index as f64).abs() < 0.01 * step;
    axis.centres.iter().enumerate().all(is_even).then_some(step)
}

impl Raster<'_> {
    /// `map` is asked for each band in turn, and gives it by rows from the south-west, with NaN for no data.
    pub fn write(&self, path: &Path, map: impl FnMut(usize) -> Result<Vec<f64>>) -> Result<()> {
        let steps = even_step(&self.axes.lon).zip(even_step(&self.axes.lat));
        let steps =
            steps.ok_or_else(|| Error::in_file(path, "a GeoTIFF needs even cells; give --resolution-deg"))?;
        if self.bands.len() > usize::from(u16::MAX) {
            let problem = format!(
                "a GeoTIFF cannot hold {} bands; choose fewer with --start and --end",
                self.bands.len()
            );
            return Err(Error::in_file(path, problem));
        }
        let pending = PendingFile::new(path)?;
        let mut file = BufWriter::new(File::create(pending.path()).writing(path)?);
        if 4 * self.axes.cells() * self.bands.len() > LARGEST_PLAIN_BYTES {
            self.encode(path, TiffEncoder::new_big(&mut file).writing(path)?, steps, map)?;
        } else {
            self.encode(path, TiffEncoder::new(&mut file).writing(path)?, steps, map)?;
        }
        file.flush().writing(path)?;
        drop(file);
        pending.commit()
    }

    fn strip_rows(&self) -> usize {
        (STRIP_VALUES / self.axes.lon.len()).clamp(1, self.axes.lat.len())
    }

    fn encode<K: TiffKind>(
        &self,
        path: &Path,
        mut encoder: TiffEncoder<&mut BufWriter<File>, K>,
        steps: (f64, f64),
        mut map: impl FnMut(usize) -> Result<Vec<f64>>,
    ) -> Result<()> {
        let (mut directory, width) = (encoder.image_directory().writing(path)?, self.axes.lon.len());
        let (mut offsets, mut lengths) = (Vec::new(), Vec::new());
        for band in 0..self.bands.len() {
            let values = map(band)?;
            let from_north: Vec<f32> = values.rchunks(width).flatten().map(|&value| value as f32).collect();
            let strips: std::io::Result<Vec<_>> =
                from_north.par_chunks(self.strip_rows() * width).map(deflated).collect();
            for strip in strips.writing(path)? {
                let offset = directory.write_data(&strip[..]).writing(path)?;
                offsets.push(K::convert_offset(offset).writing(path)?);
                lengths.push(K::convert_offset(strip.len() as u64).writing(path)?);
                // The values of tags must start on an even byte.
                directory.write_data(&[0u8][..strip.len() % 2]).writing(path)?;
            }
        }
        directory.write_tag(Tag::StripOffsets, K::convert_slice(&offsets)).writing(path)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_slice(&lengths)).writing(path)?;
        self.write_tags(&mut directory, steps).and_then(|()| directory.finish()).writing(path)
    }

    fn write_tags<K: TiffKind>(
        &self,
        directory: &mut DirectoryEncoder<&mut BufWriter<File>, K>,
        (lon_step, lat_step): (f64, f64),
    ) -> TiffResult<()> {
        const DEFLATE: u16 = 8;
        const BLACK_IS_ZERO: u16 = 1;
        const BAND_BY_BAND: u16 = 2;
        const FLOATING_POINT: u16 = 3;
        let (GridAxes { lat, lon }, bands) = (self.axes, self.bands.len());
        directory.write_tag(Tag::ImageWidth, lon.len() as u32)?;
        directory.write_tag(Tag::ImageLength, lat.len() as u32)?;
        directory.write_tag(Tag::RowsPerStrip, self.strip_rows() as u32)?;
        directory.write_tag(Tag::Compression, DEFLATE)?;
        directory.write_tag(Tag::PhotometricInterpretation, BLACK_IS_ZERO)?;
        directory.write_tag(Tag::PlanarConfiguration, BAND_BY_BAND)?;
        directory.write_tag(Tag::SamplesPerPixel, bands as u16)?;
        directory.write_tag(Tag::BitsPerSample, &vec![32u16; bands][..])?;
        directory.write_tag(Tag::SampleFormat, &vec![FLOATING_POINT; bands][..])?;
        if bands > 1 {
            directory.write_tag(Tag::ExtraSamples, &vec![0u16; bands - 1][..])?;
        }
        let (west, north) = (lon.centres[0] - 0.5 * lon_step, lat.centres[lat.len() - 1] + 0.5 * lat_step);
        directory.write_tag(Tag::ModelPixelScaleTag, &[lon_step, lat_step, 0.0][..])?;
        directory.write_tag(Tag::ModelTiepointTag, &[0.0, 0.0, 0.0, west, north, 0.0][..])?;
        directory.write_tag(Tag::GeoKeyDirectoryTag, GEO_KEYS.as_flattened())?;
        directory.write_tag(Tag::GdalNodata, "nan")?;
        directory.write_tag(GDAL_METADATA, self.metadata().as_str())
    }

    fn metadata(&self) -> String {
        let item = |name: &str, place: &str, value: &str| {
            // GDAL unescapes a value once as XML and then once more.
            format!("<Item name=\"{}\"{place}>{}</Item>\n", escaped(name), escaped(&escaped(value)))
        };
        let mut text = String::from("<GDALMetadata>\n");
        text += &item("format_version", "", &FORMAT_VERSION.to_string());
        text += &item("geomass_version", "", env!("CARGO_PKG_VERSION"));
        text.extend(self.items.iter().map(|(name, value)| item(name, "", value)));
        for (index, band) in self.bands.iter().enumerate() {
            let place = format!(" sample=\"{index}\"");
            text += &item("DESCRIPTION", &format!("{place} role=\"description\""), &band.description);
            text += &item("UNITTYPE", &format!("{place} role=\"unittype\""), self.units);
            text.extend(band.items.iter().map(|(name, value)| item(name, &place, value)));
        }
        text += "</GDALMetadata>";
        // With its closing NUL the text has an even length, so that the directory after it starts on an even byte.
        if text.len().is_multiple_of(2) { text + "\n" } else { text }
    }
}

fn deflated(values: &[f32]) -> std::io::Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytemuck::cast_slice(values))?;
    encoder.finish()
}

/// A tag holds only ASCII, so all other letters become references too.
fn escaped(text: &str) -> String {
    let spelt = |letter: char| match letter {
        '&' => "&amp;".to_owned(),
        '\0' => " ".to_owned(),
        ' '..='~' if !"<>\"".contains(letter) => letter.to_string(),
        _ => format!("&#{};", u32::from(letter)),
    };
    text.chars().map(spelt).collect()
}

/// The cells of a GeoTIFF in longitude and latitude.
pub fn read_axes(path: &Path) -> Result<GridAxes> {
    let mut decoder = Decoder::new(BufReader::new(File::open(path).in_file(path)?)).map_err(|cause| {
        Error::in_file(path, format!("is neither netCDF nor a GeoTIFF that can be read ({cause})"))
    })?;
    let (width, height) = decoder.dimensions().in_file(path)?;
    let keys = decoder.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default();
    let [scale, tie] = [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag]
        .map(|tag| decoder.get_tag_f64_vec(tag).unwrap_or_default());
    let unfit = || {
        Error::in_file(path, "is not a north-up grid of longitude and latitude; reproject it with gdalwarp")
    };
    let has_key = |key: [u16; 4]| keys.chunks(4).any(|found| found == key);
    let (&[lon_step, lat_step, ..], &[column, row, _, lon, lat, _]) = (&scale[..], &tie[..]) else {
        return Err(unfit());
    };
    // Where the values are those of points, the tie point is the centre of a cell and not its corner.
    let to_corner = if has_key([RASTER_TYPE, 0, 1, 2]) { 0.5 } else { 0.0 };
    let west = lon - (column + to_corner) * lon_step;
    let south = lat + (row + to_corner - f64::from(height)) * lat_step;
    let is_on_globe = west.abs() <= 360.0
        && lon_step * (f64::from(width) - 0.5) < 360.0
        && (south + 0.5 * lat_step) >= -90.001
        && south + (f64::from(height) - 0.5) * lat_step <= 90.001;
    let is_sound = lon_step > 0.0 && lat_step > 0.0 && width.max(height) <= MOST_CELLS_ALONG;
    if !(has_key(GEOGRAPHIC_MODEL) && is_sound && is_on_globe) {
        return Err(unfit());
    }
    let axis = |first: f64, step: f64, count: u32| {
        axis_between(
            (0..count).map(|cell| [cell, cell + 1].map(|edge| first + step * f64::from(edge))).collect(),
        )
    };
    let mut lat = axis(south, lat_step, height);
    lat.edges.iter_mut().flatten().for_each(|edge| *edge = edge.clamp(-90.0, 90.0));
    Ok(GridAxes { lat, lon: axis(west, lon_step, width) })
}

/// The same cells, with their longitudes turned so that all centres lie within 360° east of `west`.
pub fn turned_to_start_at(lon: &Axis, west: f64) -> Axis {
    let turned = |(centre, edges): (&f64, &[f64; 2])| {
        let turns = 360.0 * ((centre - west) / 360.0).floor();
        (centre - turns, edges.map(|edge| edge - turns))
    };
    let mut cells: Vec<_> = lon.centres.iter().zip(&lon.edges).map(turned).collect();
    cells.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (centres, edges) = cells.into_iter().unzip();
    Axis { centres, edges }
}

/// The same cells from −180° to 180°, where a GIS draws them, unless that would cut the grid in two.
pub fn centred_on_greenwich(axes: GridAxes) -> GridAxes {
    let turned = turned_to_start_at(&axes.lon, -180.0);
    let is_whole = even_step(&turned).zip(even_step(&axes.lon)).is_some_and(|(new, old)| new < 1.01 * old);
    if is_whole { GridAxes { lon: turned, ..axes } } else { axes }
}
