//! One variable along time and sites, in any of CF's forms for time series, from files split by time or by site.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use super::array::{Array, LastOpen};
use super::attributes::Attributes;
use super::catalog::Catalog;
use super::header::{Layout, Role, VariableInfo};
use super::site_list::{Arrangement, Site, SiteList};
use super::steps::FileSteps;
use super::time_axis::Step;
use crate::earth::time::Date;
use crate::error::Result;

pub struct SiteVariable {
    pub name: String,
    /// As the file spells them; empty if it gives none.
    pub units: String,
    pub sites: Vec<Site>,
    /// Every time at which any site has a row, rising.
    pub steps: Vec<Step>,
    parts: Vec<Part>,
    last: LastOpen,
}

/// The variable's share of one file.
struct Part {
    array: Array,
    /// The file's own index of each site that it has.
    own_site: HashMap<usize, usize>,
    /// Pairs of a step of the whole series and its place in the file, in time order. The sites of a
    /// table share one list, and those of a ragged array have one each.
    rows: Vec<Vec<(usize, usize)>>,
    /// A ragged array is read whole, once, since a site's rows may lie anywhere in it.
    ragged: Option<OnceLock<Vec<f64>>>,
}

impl SiteVariable {
    /// Opens the variable at sites to which `rank` gives the lowest number.
    pub fn best_in(catalog: &Catalog, rank: impl Fn(&VariableInfo) -> Option<usize>) -> Result<Option<Self>> {
        let arrays: Vec<Array> = catalog.best(Layout::Sites, rank).into_iter().map(Array::new).collect();
        let Some(first) = arrays.first() else { return Ok(None) };
        arrays.iter().try_for_each(|array| array.check_units(first))?;
        let (name, units) = (first.info.name.clone(), first.info.units.clone());
        let mut lists = arrays
            .iter()
            .map(|array| SiteList::read(&array.header, &array.info))
            .collect::<Result<Vec<_>>>()?;
        FileSteps::keep_local_dates(
            arrays.iter().zip(&mut lists).map(|(array, list)| (&*array.header, &mut list.times)),
        );

        let mut steps: Vec<Step> = lists.iter().flat_map(|list| list.times.steps.iter().copied()).collect();
        steps.retain(|step| !step.time.is_nan());
        steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        steps.dedup_by_key(|step| step.time);
        if steps.is_empty() {
            return Err(first.header.error(format!("{name} has no times")));
        }
        let (mut sites, mut known, mut parts) = (Vec::new(), HashMap::new(), Vec::new());
        for (array, list) in arrays.into_iter().zip(lists) {
            // Sites of one file that have the same name and position are told apart by their order.
            let (mut own_site, mut namesakes) = (HashMap::new(), HashMap::new());
            for (own, site) in list.sites.iter().enumerate() {
                let key = (
                    site.name.clone(),
                    site.position.map(|(lat, lon)| {
                        [lat, lon.rem_euclid(360.0)].map(|degrees| (degrees * 1e4).round() as i64)
                    }),
                );
                let order = *namesakes.entry(key.clone()).and_modify(|count| *count += 1).or_insert(0usize);
                let index = *known.entry((key, order)).or_insert_with(|| {
                    sites.push(site.clone());
                    sites.len() - 1
                });
                own_site.insert(index, own);
            }
            parts.push(Part::new(array, list, own_site, &steps));
        }
        let variable = Self { name, units, sites, steps, parts, last: LastOpen::default() };
        variable.check_repeats().map(|()| Some(variable))
    }

    /// No table may give a time twice for one site. A satellite's ragged array may, for two passes.
    fn check_repeats(&self) -> Result<()> {
        let mut checked = HashSet::new();
        for site in 0..self.sites.len() {
            let is_table =
                |at: &usize| self.parts[*at].ragged.is_none() && self.parts[*at].own_site.contains_key(&site);
            let holders: Vec<usize> = (0..self.parts.len()).filter(is_table).collect();
            if !checked.insert(holders.clone()) {
                continue;
            }
            let mut giver = vec![None; self.steps.len()];
            for part in holders.into_iter().map(|at| &self.parts[at]) {
                for &(step, _) in &part.rows[0] {
                    if let Some(other) = giver[step].replace(&part.array.header.path) {
                        let date = Date::from_days(self.steps[step].time);
                        return Err(part.array.header.error(format!(
                            "{} repeats {date}, which {} has",
                            self.name,
                            other.display()
                        )));
                    }
                }
            }
        }
        Ok(())
    }

    /// Whether each site has times of its own.
    pub fn is_ragged(&self) -> bool {
        self.parts.iter().any(|part| part.ragged.is_some())
    }

    /// The variable as its first file describes it.
    pub fn info(&self) -> &VariableInfo {
        &self.parts[0].array.info
    }

    /// The global attributes of its first file.
    pub fn globals(&self) -> &Attributes {
        &self.parts[0].array.header.globals
    }

    /// A file that holds a step, for messages.
    pub fn path(&self, step: usize) -> &Path {
        let holds = |part: &&Part| part.rows.iter().any(|rows| !within(rows, &(step..step + 1)).is_empty());
        &self.parts.iter().find(holds).unwrap_or(&self.parts[0]).array.header.path
    }

    /// Values by (step, site) for some sites, with NaN where a site has none.
    pub fn read_cells(&self, steps: Range<usize>, sites: &[usize]) -> Result<Vec<f64>> {
        let mut values = vec![f64::NAN; steps.len() * sites.len()];
        for part in &self.parts {
            let mut clash = None;
            part.visit(&self.last, &steps, sites, |step, at, value| {
                let place = &mut values[(step - steps.start) * sites.len() + at];
                if place.is_nan() {
                    *place = value;
                } else if !value.is_nan() && value != *place {
                    clash = Some(Date::from_days(self.steps[step].time));
                }
            })?;
            if let Some(date) = clash {
                return Err(part
                    .array
                    .header
                    .error(format!("{} has two values for one site and time on {date}", self.name)));
            }
        }
        Ok(values)
    }

    /// The time and the value of every row of one site, in time order. Missing values stay, as NaN, so that the rows of
    /// two variables in the same files line up.
    pub fn observations(&self, site: usize) -> Result<Vec<(f64, f64)>> {
        let mut rows = Vec::new();
        for part in &self.parts {
            part.visit(&self.last, &(0..self.steps.len()), &[site], |step, _, value| {
                rows.push((self.steps[step].time, value))
            })?;
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(rows)
    }
}

fn within<'a>(rows: &'a [(usize, usize)], steps: &Range<usize>) -> &'a [(usize, usize)] {
    &rows[rows.partition_point(|row| row.0 < steps.start)..rows.partition_point(|row| row.0 < steps.end)]
}

impl Part {
    fn new(array: Array, list: SiteList, own_site: HashMap<usize, usize>, steps: &[Step]) -> Self {
        let owners = match &list.arrangement {
            Arrangement::Table => None,
            Arrangement::Ragged(owners) => Some(owners),
        };
        let mut rows = vec![Vec::new(); if owners.is_some() { list.sites.len() } else { 1 }];
        for (place, own) in list.times.steps.iter().enumerate().filter(|(_, own)| !own.time.is_nan()) {
            if let Some(owner) = owners.map_or(Some(0), |owners| owners[place]) {
                rows[owner].push((steps.partition_point(|step| step.time < own.time), place));
            }
        }
        rows.iter_mut().for_each(|rows| rows.sort_unstable());
        Self { array, own_site, rows, ragged: owners.map(|_| OnceLock::new()) }
    }

    /// Calls `take` with the step, the place in `sites` and the value of each row that the file has of them.
    fn visit(
        &self,
        last: &LastOpen,
        steps: &Range<usize>,
        sites: &[usize],
        mut take: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let held = || sites.iter().enumerate().filter_map(|(at, site)| Some((at, *self.own_site.get(site)?)));
        if let Some(whole) = &self.ragged {
            let values = match whole.get() {
                Some(values) => values,
                None => {
                    let block = self.array.read(last, |_| None)?;
                    whole.get_or_init(|| block.values)
                }
            };
            for (at, own) in held() {
                within(&self.rows[own], steps)
                    .iter()
                    .for_each(|&(step, place)| take(step, at, values[place]));
            }
            return Ok(());
        }
        let rows = within(&self.rows[0], steps);
        let Some(places) = covering(rows.iter().map(|row| row.1)) else { return Ok(()) };
        let Some(columns) = covering(held().map(|(_, own)| own)) else { return Ok(()) };
        let along_sites = [Role::Site, Role::Latitude, Role::Longitude];
        let block = self.array.read(last, |role| match role {
            Role::Time => Some(places.clone()),
            _ => along_sites.contains(&role).then(|| columns.clone()),
        })?;
        let (per_step, per_site) = (block.stride(&[Role::Time]), block.stride(&along_sites));
        for (at, own) in held() {
            for &(step, place) in rows {
                take(
                    step,
                    at,
                    block.values[(place - places.start) * per_step + (own - columns.start) * per_site],
                );
            }
        }
        Ok(())
    }
}

fn covering(indices: impl Iterator<Item = usize>) -> Option<Range<usize>> {
    indices.map(|index| index..index + 1).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}
