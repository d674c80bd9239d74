//! One share of a run, carrying all that `merge` needs to print what the whole run would.

use super::{Compiled, Finding, HardwareCounts, Run, SearchResult};
use crate::model::AnyModel;
use crate::syntax::Source;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::Range;
use xxhash_rust::xxh3::xxh3_64;

/// The version of the JSON format, which is raised only when stored results need a migration.
pub const FORMAT: u32 = 1;
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Share `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u32,
    pub count: u32,
}

impl Shard {
    /// The iterations that this shard runs, out of `total`.
    pub fn range(self, total: u64) -> Range<u64> {
        let end = |index: u32| (u128::from(total) * u128::from(index) / u128::from(self.count)) as u64;
        end(self.index - 1)..end(self.index)
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// What one command was asked to go through.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub files: usize,
    pub has_folder: bool,
    pub has_log: bool,
    pub models: Vec<AnyModel>,
}

/// A shard's result for one program and model.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardResult {
    /// The version of simcpu that ran it, which is stored in the enclosing object.
    #[serde(skip)]
    version: String,
    pub batch: Batch,
    /// The program's place in the batch.
    pub position: usize,
    pub program_hash: String,
    pub source: Source,
    pub compiled: Option<Compiled>,
    pub search: SearchResult,
    pub run: Run,
    pub hardware: Option<HardwareCounts>,
    pub interrupted: bool,
}

/// A [`ShardResult`] as a JSON string, so that tools which round large numbers leave it whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sealed {
    index: u32,
    count: u32,
    checksum: String,
    data: String,
}

fn checksum(data: &str) -> String {
    format!("{:016x}", xxh3_64(data.as_bytes()))
}

impl ShardResult {
    /// `None` unless the finding is of a shard.
    pub fn seal(finding: &Finding, batch: &Batch, position: usize) -> Option<Sealed> {
        let run = finding.run.as_ref()?;
        let Shard { index, count } = run.shard?;
        let data = serde_json::to_string(&Self {
            version: VERSION.into(),
            batch: batch.clone(),
            position,
            program_hash: finding.subject.hash(),
            source: finding.subject.source.clone(),
            compiled: finding.subject.compiled.clone(),
            search: SearchResult::clone(&finding.search),
            run: run.clone(),
            hardware: finding.hardware.clone(),
            interrupted: finding.interrupted,
        });
        let data = data.expect("every map in a result has keys that JSON can hold") + "\n";
        Some(Sealed { index, count, checksum: checksum(&data), data })
    }

    /// Reads the results in a shard's output, one at a time.
    pub fn read(bytes: &[u8]) -> impl Iterator<Item = Result<(Shard, Self), String>> {
        #[derive(Deserialize)]
        struct StoredObject {
            format: Option<u32>,
            version: Option<String>,
            shard: Option<Sealed>,
        }
        serde_json::Deserializer::from_slice(bytes).into_iter().map(|object| {
            let StoredObject { format, version, shard } = object.map_err(|error| match error.is_eof() {
                true => "it ends in the middle of a result; run that shard again".to_owned(),
                false => format!("this is not the JSON of a shard ({error})"),
            })?;
            let (version, sealed) =
                version.zip(shard).ok_or("this is not the result of `run --shard I/N`")?;
            if format != Some(FORMAT) {
                return Err(format!("it comes from simcpu {version}, whose format {VERSION} cannot read"));
            }
            let shard = Shard { index: sealed.index, count: sealed.count };
            let is_sound = |result: &Self| {
                checksum(&sealed.data) == sealed.checksum
                    && result.run.shard == Some(shard)
                    && (1..=shard.count).contains(&shard.index)
            };
            let result = serde_json::from_str(&sealed.data)
                .ok()
                .filter(is_sound)
                .map(|result| Self { version, ..result });
            Ok((shard, result.ok_or(format!("shard {shard} is damaged; run it again"))?))
        })
    }

    /// The first thing that shows `other` to be of another run.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let (run, other_run) = (&self.run, &other.run);
        let logged = |result: &Self| result.hardware.as_ref().map(|hardware| hardware.counts.clone());
        let differences = [
            ("version of the simulated machine", run.machine_version != other_run.machine_version),
            ("version of simcpu", self.version != other.version),
            ("program", self.program_hash != other.program_hash),
            ("seed", run.seed != other_run.seed),
            ("number of iterations", run.planned != other_run.planned),
            ("machine settings", run.config != other_run.config),
            ("--max-cycles", run.max_cycles != other_run.max_cycles),
            ("topology", self.search.settings.topology != other.search.settings.topology),
            ("limits of the search", self.search.settings != other.search.settings),
            ("allowed set", self.search != other.search),
            ("hardware log", logged(self) != logged(other)),
        ];
        differences.into_iter().find(|(_, differs)| *differs).map(|(name, _)| name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_cover_every_iteration_once() {
        for (total, count) in [(10, 3), (2, 5), (u64::MAX, 7)] {
            let ranges: Vec<_> = (1..=count).map(|index| Shard { index, count }.range(total)).collect();
            assert_eq!((ranges[0].start, ranges[count as usize - 1].end), (0, total));
            assert!(ranges.windows(2).all(|pair| pair[0].end == pair[1].start));
        }
    }
}
