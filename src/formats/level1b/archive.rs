//! Which days a file holds, and one day's products from it, whether it is loose or a tar or zip archive.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::name::Name;
use super::product::{Product, Record, Series};
use super::records::{parse, read};
use crate::earth::time::Date;
use crate::error::{Error, InFile, Result};
use crate::formats::text::limits::{MAX_ARCHIVE_MEMBERS, MAX_WHOLE_FILE_BYTES};
use crate::formats::text::{self, Archive};

/// Where a tar archive has its mark.
const TAR_MARK: std::ops::Range<usize> = 257..262;

fn is_tar(path: &Path) -> bool {
    let mut start = [0; TAR_MARK.end];
    let is_read = text::open_bytes(path).is_ok_and(|mut stream| stream.read_exact(&mut start).is_ok());
    is_read && &start[TAR_MARK] == b"ustar"
}

pub fn is_archive(path: &Path) -> bool {
    is_tar(path) || text::is_zip(path)
}

/// Visits the members whose names say one of our products, and reads those for which `is_wanted` holds.
fn read_members(path: &Path, mut is_wanted: impl FnMut(&Path, &Name) -> bool) -> Result<Vec<Series>> {
    let mut is_wanted = |member: &Path| {
        let name = Name::of(member);
        name.product.is_some() && !name.is_unused && is_wanted(member, &name)
    };
    let mut found = Vec::new();
    if !is_tar(path) {
        let mut zip = Archive::open(path)?;
        for name in zip.names().into_iter().filter(|name| is_wanted(Path::new(name))) {
            found.push(parse(&path.join(&name), zip.bytes(&name)?)?);
        }
        return Ok(found);
    }
    let damaged = |cause| Error::in_file(path, format!("the archive is cut off or damaged ({cause})"));
    let mut tar = tar::Archive::new(text::open_bytes(path)?);
    for entry in tar.entries().map_err(damaged)?.take(MAX_ARCHIVE_MEMBERS) {
        let mut entry = entry.map_err(damaged)?;
        let name = entry.path().in_file(path)?.into_owned();
        if !entry.header().entry_type().is_file() || !is_wanted(&name) {
            continue;
        }
        let member = path.join(name.file_name().unwrap_or_default());
        if entry.size() > MAX_WHOLE_FILE_BYTES {
            return Err(Error::in_file(&member, "is larger than any day of Level-1B"));
        }
        let mut bytes = vec![0; entry.size() as usize];
        entry.read_exact(&mut bytes).map_err(damaged)?;
        found.push(parse(&member, bytes)?);
    }
    Ok(found)
}

/// The members of an archive that hold one of our products, each with its day.
pub fn names_in(path: &Path) -> Result<Vec<(PathBuf, Option<Date>)>> {
    let mut names = Vec::new();
    read_members(path, |member, name| {
        names.push((member.to_owned(), name.date));
        false
    })?;
    Ok(names)
}

/// The days for which a file is meant. It is opened only if its name holds no date.
pub fn days_in(path: &Path) -> Result<Vec<Date>> {
    let name = Name::of(path);
    if name.is_unused {
        return Ok(Vec::new());
    }
    let mut days: Vec<Date> = match name.date {
        Some(date) => vec![date],
        None if is_archive(path) => names_in(path)?.into_iter().filter_map(|(_, date)| date).collect(),
        None => read(path)?.records.iter().map(Record::date).collect(),
    };
    days.sort();
    days.dedup();
    Ok(days)
}

/// What a file holds for `day`, of the products for which `is_wanted` holds.
pub fn read_day(path: &Path, day: Date, is_wanted: impl Fn(Product) -> bool) -> Result<Vec<Series>> {
    let suits = |name: &Name| name.date.is_none_or(|date| date == day) && name.product.is_none_or(&is_wanted);
    let name = Name::of(path);
    let mut found = if name.product.is_none() && is_archive(path) {
        read_members(path, |_, name| suits(name))?
    } else if suits(&name) {
        vec![read(path)?]
    } else {
        Vec::new()
    };
    found.retain(|series| is_wanted(series.product));
    Ok(found)
}
