//! GeoPackage (OGC 12-128): an SQLite database with a table of features for each layer.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use super::crs::Crs;
use super::feature::{Feature, Layer};
use super::wkb;
use crate::error::{Error, InFile, Result};
use crate::formats::atomic::with_suffix;
use crate::formats::text::{self, quoted};

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";

/// Each table of features that may hold polygons, with its coordinate system.
const LAYERS: &str = "
    SELECT g.table_name, g.column_name, s.*
    FROM gpkg_geometry_columns AS g LEFT JOIN gpkg_spatial_ref_sys AS s ON g.srs_id = s.srs_id
    WHERE upper(g.geometry_type_name) NOT IN ('POINT', 'MULTIPOINT', 'LINESTRING', 'MULTILINESTRING')
    ORDER BY g.table_name";

/// The log in which a program that has the file open keeps its latest edits.
pub(super) fn write_ahead_log(path: &Path) -> Option<PathBuf> {
    Some(with_suffix(path, "-wal")).filter(|log| log.metadata().is_ok_and(|log| log.len() > 0))
}

pub(super) fn read(path: &Path) -> Result<Vec<Layer>> {
    let mut start = [0; MAGIC.len()];
    let is_plain =
        std::fs::File::open(path).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut start));
    if is_plain.is_ok() && start == MAGIC {
        return layers(path).map_err(|fault| Error::in_file(path, fault.0));
    }
    // SQLite reads only from a file, so a compressed one is unpacked first.
    let unpacked = tempfile::NamedTempFile::new().in_file(path)?;
    std::fs::write(&unpacked, text::read_bytes(path)?).writing(unpacked.path())?;
    layers(unpacked.path()).map_err(|fault| Error::in_file(path, fault.0))
}

struct Fault(String);

impl From<rusqlite::Error> for Fault {
    fn from(cause: rusqlite::Error) -> Self {
        Self(format!("cannot be read as a GeoPackage of features ({cause})"))
    }
}

fn open(path: &Path) -> rusqlite::Result<Connection> {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let escaped = absolute.as_os_str().as_bytes().iter().map(|&byte| match byte {
        b'/' => "/".to_owned(),
        _ => format!("%{byte:02x}"),
    });
    // SQLite neither locks an immutable file nor writes beside it, but it would then pass over a log.
    let is_immutable = u8::from(write_ahead_log(path).is_none());
    let address = format!("file://{}?immutable={is_immutable}", escaped.collect::<String>());
    let database =
        Connection::open_with_flags(address, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    // A view is a query of the file's own, which need never end.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    Ok(database)
}

fn layers(path: &Path) -> Result<Vec<Layer>, Fault> {
    let database = open(path)?;
    let mut statement = database.prepare(LAYERS)?;
    let (mut rows, mut layers) = (statement.query([])?, Vec::new());
    while let Some(row) = rows.next()? {
        let (name, column): (String, String) = (row.get(0)?, row.get(1)?);
        let in_layer = |problem: String| Fault(format!("layer {}: {problem}", quoted(&name)));
        let is_epsg = row
            .get::<_, String>("organization")
            .is_ok_and(|authority| authority.eq_ignore_ascii_case("EPSG"));
        let by_code = row.get("organization_coordsys_id").ok().filter(|_| is_epsg).map(Crs::from_epsg);
        // The second column, of an extension, holds the systems that version 1 of WKT cannot describe.
        let texts = ["definition", "definition_12_063"].map(|column| row.get::<_, String>(column).ok());
        let wkt = texts.into_iter().flatten().find(|text| text != "undefined").unwrap_or_default();
        let crs = match (Crs::from_wkt(&wkt), by_code) {
            (Ok(Crs::Unstated), Some(known)) | (Err(_), Some(known @ Ok(Crs::Projected(_)))) => known,
            (defined, _) => defined,
        };
        let mut layer = Layer { name: name.clone(), ..Layer::new(crs.map_err(in_layer)?, Vec::new()) };
        add_features(&database, &column, &mut layer).map_err(|fault| in_layer(fault.0))?;
        layers.push(layer);
    }
    Ok(layers)
}

fn add_features(database: &Connection, geometry_column: &str, layer: &mut Layer) -> Result<(), Fault> {
    let mut statement =
        database.prepare(&format!("SELECT * FROM \"{}\"", layer.name.replace('"', "\"\"")))?;
    let geometry = statement.column_index(geometry_column)?;
    let keys: Vec<String> = statement.column_names().map(String::from).collect();
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let number = layer.features.len() + layer.not_areas + 1;
        let boundaries = match row.get_ref(geometry)? {
            ValueRef::Blob(blob) => {
                wkb::boundaries(blob).map_err(|problem| Fault(format!("feature {number}: {problem}")))?
            }
            _ => Some(Vec::new()),
        };
        let property = |(column, key): (usize, &String)| {
            let value = match row.get_ref(column).ok()? {
                ValueRef::Text(text) => String::from_utf8_lossy(text).trim().to_owned(),
                ValueRef::Integer(number) => number.to_string(),
                ValueRef::Real(number) => number.to_string(),
                ValueRef::Null | ValueRef::Blob(_) => return None,
            };
            Some((key.clone(), value))
        };
        match boundaries {
            Some(boundaries) => {
                let properties = keys.iter().enumerate().filter_map(property).collect();
                layer.features.push(Feature { properties, boundaries });
            }
            None => layer.not_areas += 1,
        }
    }
    Ok(())
}
