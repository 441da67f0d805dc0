//! Reads the fields and tables of each centre.

use tracing::{info, warn};

use super::{Centres, pairing};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::level2::{self, CorrectionFiles};
use crate::formats::technical_note::Note;
use crate::gravity::corrections::Corrections;
use crate::gravity::field::processing_of;
use crate::mascon::config::Input;
use crate::run::Inputs;

impl Centres {
    /// Collective. `input.fields` counts as one centre.
    pub fn read(
        input: &Input,
        files: CorrectionFiles,
        inputs: &mut Inputs,
        cluster: &Cluster,
    ) -> Result<Self> {
        let read = |fields| {
            let &Input { max_degree, start, end, baseline, .. } = input;
            let settings = level2::Settings {
                fields,
                max_degree: Some(max_degree),
                start,
                end,
                baseline,
                ..Default::default()
            };
            level2::read_solutions(&settings, cluster)
        };
        if input.centres.is_empty() {
            let (names, fields) = (vec![String::new()], read(inputs.files("input.fields", &input.fields)?)?);
            let done = processing_of(&fields);
            level2::warn_if_filtered("input.fields", &done);
            let corrections = vec![cluster.agree(files.read_for(input.max_degree, &done))?];
            return Ok(Self { epochs: pairing::pair(vec![fields], &names)?, names, corrections });
        }
        let (mut names, mut series, mut tables) = (Vec::new(), Vec::new(), Vec::new());
        for (index, centre) in input.centres.iter().enumerate() {
            let key = |name: &str| format!("input.centres[{index}].{name}");
            let name = centre.name.clone().unwrap_or_else(|| centre.fields[0].clone());
            let paths = cluster.agree(inputs.files(&key("fields"), &centre.fields))?;
            tables.push(cluster.agree(inputs.optional_file(&key("degree1"), centre.degree1.as_ref()))?);
            let fields = read(paths).map_err(|error| error.context(format!("the centre {name}")))?;
            info!("the centre {name} has {} fields", fields.len());
            names.push(name);
            series.push(fields);
        }
        // Some centres publish no table of degree 1, and the tables differ little.
        let files = CorrectionFiles { degree1: tables.iter().flatten().next().cloned(), ..files };
        let shared = cluster.agree(files.read(input.max_degree))?;
        let done = processing_of(series.iter().flatten());
        cluster.agree(files.check_series(&shared, &done))?;
        let mut corrections = Vec::new();
        for ((name, table), fields) in names.iter().zip(&tables).zip(&series) {
            let own_record = processing_of(fields);
            level2::warn_if_filtered(&format!("the centre {name}"), &own_record);
            if own_record.rebound.is_none() && done.rebound.is_some() {
                let problem =
                    "still holds glacial rebound, which has been removed from another centre's fields";
                return Err(Error::input(format!("the centre {name} {problem}")));
            }
            cluster
                .agree(table.iter().try_for_each(|table| files.check_degree1(table, &shared, &own_record)))?;
            if let (None, Some(first)) = (table, &files.degree1) {
                warn!("the centre {name} has no degree1 table, and takes {}", first.display());
            }
            let own = cluster.agree(table.as_deref().map(|path| Note::Degree1.read(path)).transpose())?;
            corrections
                .push(Corrections { degree1: own.or_else(|| shared.degree1.clone()), ..shared.clone() });
        }
        let min_degree = series.iter().map(|fields| fields[0].min_degree).fold(1, usize::max);
        series.iter_mut().flatten().for_each(|field| field.drop_below(min_degree));
        Ok(Self { epochs: pairing::pair(series, &names)?, names, corrections })
    }
}
