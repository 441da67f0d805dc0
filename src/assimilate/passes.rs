//! The passes of a run: the spin-up, the open loop, and the analysis if there is anything to assimilate.

use bytemuck::cast_slice;

use super::cell::{Cell, Sizes, Tally};
use super::config::{Config, Source, Step};
use super::forcing::Climatology;
use super::forecast::Errors;
use super::kalman::Members;
use super::layout::Layout;
use super::noise::Key;
use super::quantities::OUTPUTS;
use super::result::{Writer, written_extras};
use super::schedule::{self, Block, Pass};
use super::simulate::Truth;
use super::skill::Skill;
use super::spool::{Mark, Spool};
use super::update::Updater;
use super::window::Setting;
use super::{Assimilate, Forcing};
use crate::error::Result;
use crate::run::{Outcome, Run, Saved, State};

/// What changes as a run goes on.
struct Progress {
    cells: Vec<Cell>,
    skill: Skill,
    /// Rank 0 alone has one.
    spool: Option<Spool>,
}

pub fn run(job: Assimilate, run: &Run) -> Result<Outcome> {
    let Assimilate {
        config,
        domain,
        forcing,
        columns,
        climatologies,
        mut soil_moisture,
        mut storage,
        mut skill,
    } = job;
    let (cluster, own, seed) = (run.cluster(), forcing.own.clone(), config.ensemble.seed);
    let mut truth = None;
    if let Some(settings) = &config.simulate {
        run.phase("simulate")?;
        let truth = truth.insert(cluster.agree(Truth::run(
            &config,
            settings,
            &forcing,
            &columns[own.clone()],
            &climatologies,
        ))?);
        if config.observes(Source::SoilMoisture) {
            let series = truth.soil_moisture(settings, &forcing.run, &columns[own.clone()]);
            soil_moisture = Some(series.usable(&config.observations.soil_moisture, cluster)?);
        }
        if config.observes(Source::Storage) {
            storage = Some(truth.storage(&config, settings, &forcing, &domain, cluster)?);
        }
    }
    if let Some(storage) = &storage {
        skill.probe_storage(storage, &domain);
    }

    let members = Members::new(config.ensemble.members);
    let errors = Errors { key: Key::new(seed, "weather"), sizes: config.ensemble.perturbations };
    let errors = (members.count > 1).then_some(errors);
    let passes = &[Pass::OpenLoop, Pass::Analysis][..1 + usize::from(config.assimilates())];
    let mut setting = Setting {
        layout: Layout {
            cluster,
            columns: &columns,
            errors,
            packs: members.packs(),
            split: config.ensemble.split,
        },
        updater: Updater { config: &config, members, key: Key::new(seed, "soil moisture") },
        storage_key: Key::new(seed, "storage"),
        run: forcing.run.clone(),
        soil_moisture,
        storage,
        truth,
        last_pass: passes[passes.len() - 1],
        probed: skill.outputs(),
        extras: written_extras(&config),
    };
    let blocks = blocks(&config, &forcing, &setting);
    let sizes = sizes(&config, &setting, &blocks);
    let cells = own
        .clone()
        .enumerate()
        .map(|(place, index)| Cell::new(index, place, &columns[index], sizes))
        .collect();
    let mut progress = Progress { cells, skill, spool: None };
    let mark = cluster.agree(run.resumed().map(|saved| progress.restore(saved, own, sizes)).transpose())?;
    let rows = run.kept_folder()?.join("rows");
    let spool = cluster.is_root().then(|| Spool::open(&rows, mark.unwrap_or_default()));
    progress.spool = cluster.agree(spool.transpose())?;

    for pass in [Pass::SpinUp].iter().chain(passes) {
        run.phase(pass.name())?;
        progress.take_through(*pass, &blocks, &setting, &forcing, &climatologies, run)?;
        if *pass == Pass::OpenLoop {
            progress.use_open_loop(&mut setting);
        }
    }

    run.phase("write")?;
    let own_tallies: Vec<Tally> = progress.cells.iter().map(|cell| cell.tally).collect();
    let tallies = cluster.all_gather(cast_slice(&own_tallies));
    let title =
        if config.simulate.is_some() { "Water balance of a simulated truth" } else { "Water balance" };
    let mut result = run.create_result(title)?;
    let write = |spool: &mut Spool| {
        let mut writer = Writer { file: &mut result, config: &config, domain: &domain, run: &forcing.run };
        writer.axes()?;
        writer.rows(spool, blocks.iter().filter(|block| block.pass == setting.last_pass))?;
        if config.assimilates() {
            writer.updates(cast_slice(&tallies), run)?;
        }
        if config.simulate.is_some() {
            writer.truth_errors(cast_slice(&tallies), passes, run)?;
        }
        writer.skill(&progress.skill, passes, run)
    };
    cluster.agree(progress.spool.as_mut().map_or(Ok(()), write))?;
    result.finish(Outcome::Done)
}

/// A checkpoint's step counts these.
fn blocks(config: &Config, forcing: &Forcing, setting: &Setting) -> Vec<Block> {
    let mut blocks = schedule::free_blocks(Pass::SpinUp, &forcing.spin_up);
    blocks.extend(schedule::free_blocks(Pass::OpenLoop, &forcing.run));
    if config.assimilates() {
        let spans = setting.storage.as_ref().map_or(&[][..], |storage| &storage.spans);
        blocks.extend(schedule::analysis_blocks(&forcing.run, config.analysis.method, spans));
    }
    blocks
}

fn sizes(config: &Config, setting: &Setting, blocks: &[Block]) -> Sizes {
    let windows = blocks.iter().filter(|block| block.pass == Pass::Analysis).flat_map(|block| &block.windows);
    let storage = setting.storage.as_ref();
    Sizes {
        packs: setting.layout.packs,
        open_spans: storage
            .and_then(|storage| windows.map(|days| storage.open_at(days.end).len()).max())
            .unwrap_or(0),
        averaged_spans: storage.map_or(0, |storage| storage.averaged_spans().len()),
        monthly: config.output.step == Step::Monthly,
    }
}

impl Progress {
    /// Collective: runs those blocks of a pass that no checkpoint has done.
    fn take_through(
        &mut self,
        pass: Pass,
        blocks: &[Block],
        setting: &Setting,
        forcing: &Forcing,
        climatologies: &[Climatology],
        run: &Run,
    ) -> Result<()> {
        let (cluster, done) = (run.cluster(), run.resumed().map_or(0, Saved::step));
        let left: Vec<_> =
            blocks.iter().enumerate().skip(done).filter(|(_, block)| block.pass == pass).collect();
        let shown = run.progress(&format!("{}, months", pass.name().replace('_', " ")), Some(left.len()));
        for (step, block) in left {
            let weather = run.time("forcing", || forcing.weather(&block.days, climatologies))?;
            for (cell, weather) in self.cells.iter_mut().zip(weather) {
                cell.weather = weather;
                match pass {
                    _ if block.days.start != forcing.run.start => {}
                    Pass::Analysis => cell.states.copy_from_slice(&cell.spun_up),
                    _ => cell.spun_up.copy_from_slice(&cell.states),
                }
            }
            run.time("model", || {
                block.windows.iter().for_each(|days| setting.advance(&mut self.cells, block, days))
            });
            if pass != Pass::SpinUp {
                self.skill.gather(&mut self.cells, block, cluster)?;
            }
            if pass == setting.last_pass {
                let (records, spool) =
                    (self.take_records(2 * OUTPUTS + setting.extras.len()), &mut self.spool);
                cluster.stream_to_root(&records, 1, |_, rows| {
                    spool.as_mut().map_or(Ok(()), |spool| spool.append(rows))
                })?;
            }
            run.checkpoint(step + 1, || self.state())?;
            shown.advance(1);
        }
        Ok(())
    }

    /// By cell, variable and period.
    fn take_records(&mut self, width: usize) -> Vec<f64> {
        let mut records = Vec::with_capacity(self.cells.iter().map(|cell| cell.records.len()).sum());
        for cell in &mut self.cells {
            (0..width).for_each(|column| records.extend(cell.records.iter().skip(column).step_by(width)));
            cell.records.clear();
        }
        records
    }

    /// Collective: brings the observations into the model's range.
    fn use_open_loop(&mut self, setting: &mut Setting) {
        let config = setting.updater.config;
        if let Some(series) =
            setting.soil_moisture.as_mut().filter(|_| config.observations.soil_moisture.rescale)
        {
            self.cells.iter().for_each(|cell| series.rescale(cell.own, cell.tally.wetness));
        }
        if let Some(storage) = &mut setting.storage {
            let own: Vec<f64> = self.cells.iter().flat_map(|cell| &cell.span_means).copied().collect();
            storage.add_open_loop(&setting.layout.cluster.all_gather(&own));
            self.skill.add_storage(storage, config.assimilates());
        }
    }

    fn state(&mut self) -> State<'static> {
        let mut cells = Vec::new();
        self.cells.iter_mut().flat_map(Cell::lasting).for_each(|part| cells.extend_from_slice(part));
        let probes: Vec<f64> = self.skill.probes.iter().flat_map(|probe| &probe.daily).copied().collect();
        let mark = self.spool.as_ref().map(|spool| spool.mark).unwrap_or_default();
        let state = State::new().split("cells", cells).replicated("probes", probes).record("rows", &mark);
        state.unless(self.spool.as_ref().map_or(Ok(()), Spool::flush))
    }

    fn restore(&mut self, saved: &Saved, own: std::ops::Range<usize>, sizes: Sizes) -> Result<Mark> {
        let (cells, probes) = (saved.split("cells", own, sizes.lasting())?, saved.replicated("probes")?);
        self.cells
            .iter_mut()
            .flat_map(Cell::lasting)
            .flatten()
            .zip(cells)
            .for_each(|(slot, value)| *slot = value);
        self.skill
            .probes
            .iter_mut()
            .flat_map(|probe| &mut probe.daily)
            .zip(probes)
            .for_each(|(slot, value)| *slot = value);
        saved.record("rows")
    }
}
