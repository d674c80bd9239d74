//! The job of `merge`: adds up the shards of one run, and refuses any that are of another.

use super::{Batch, Finding, JobError, Run, Shard, ShardResult, Subject};
use crate::sim::Tally;
use crate::syntax::parse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The shards of one program and model that have been read.
struct MergedRun {
    /// The lowest shard. Where shards may differ, as in a file's path, the report follows this one.
    lowest: ShardResult,
    tally: Tally,
    /// The file that each shard came from.
    files: BTreeMap<u32, String>,
}

/// What the first shard said of the run, which every other must agree with.
struct FirstShard {
    file: String,
    batch: Batch,
    count: u32,
}

#[derive(Default)]
pub struct Merger {
    first: Option<FirstShard>,
    /// By the program's position in the batch, and the model's among those of the batch.
    sums: BTreeMap<(usize, usize), MergedRun>,
}

impl Merger {
    /// Adds every result in `json`, the output of one shard. `file` names it in errors.
    pub fn read(&mut self, file: &str, json: &[u8]) -> Result<(), JobError> {
        ShardResult::read(json).try_for_each(|read| {
            let added = read.and_then(|(shard, result)| self.add(file, shard, result));
            added.map_err(|cause| JobError::Unsuitable(format!("{file}: {cause}")))
        })
    }

    fn add(&mut self, file: &str, shard: Shard, mut result: ShardResult) -> Result<(), String> {
        let tally = std::mem::take(&mut result.run.tally);
        let range = shard.range(result.run.planned);
        if result.interrupted || tally.iterations() != range.end - range.start {
            return Err(format!("shard {shard} was interrupted; run it again"));
        }
        let other_run =
            |other: &str, what| format!("it is of another run than {other}: they differ in the {what}");
        let this = || FirstShard { file: file.into(), batch: result.batch.clone(), count: shard.count };
        let first = self.first.get_or_insert_with(this);
        let differences = [
            ("number of shards", first.count != shard.count),
            ("models", first.batch.models != result.batch.models),
            ("files that they were given", first.batch != result.batch),
        ];
        if let Some((what, _)) = differences.into_iter().find(|(_, differs)| *differs) {
            return Err(other_run(&first.file, what));
        }
        let blank = || MergedRun { lowest: result.clone(), tally: Tally::default(), files: BTreeMap::new() };
        // Without `--mem`, the batch names the usual model, and a RISC-V test has its own in that place.
        let column = result.batch.models.iter().position(|&model| model == result.search.settings.model);
        let sum = self.sums.entry((result.position, column.unwrap_or(0))).or_insert_with(blank);
        if let Some((what, other)) = sum.lowest.difference(&result).zip(sum.files.values().next()) {
            return Err(other_run(other, what));
        }
        if let Some(other) = sum.files.insert(shard.index, file.into()) {
            return Err(format!("shard {shard} is given twice: it is also in {other}"));
        }
        if sum.files.keys().next() == Some(&shard.index) {
            sum.lowest = result;
        }
        sum.tally.add(&tally);
        Ok(())
    }

    /// What the run went through, or `None` if no shard was read. It is an error if a shard is missing.
    pub fn whole_batch(&self) -> Result<Option<&Batch>, JobError> {
        let Some(FirstShard { batch, count, .. }) = &self.first else { return Ok(None) };
        let positions: BTreeSet<_> = self.sums.keys().map(|(position, _)| *position).collect();
        let keys = positions
            .iter()
            .flat_map(|&position| (0..batch.models.len()).map(move |column| (position, column)));
        let sums: Vec<_> = keys.map(|key| self.sums.get(&key)).collect();
        let is_whole =
            |index: &u32| sums.iter().all(|sum| sum.is_some_and(|sum| sum.files.contains_key(index)));
        let missing: Vec<_> = (1..=*count).filter(|index| !is_whole(index)).collect();
        if missing.is_empty() {
            return Ok(Some(batch));
        }
        let (these, them) = if missing.len() == 1 { ("shard", "it") } else { ("shards", "them") };
        let which = ranges(&missing);
        Err(JobError::Unsuitable(format!("missing {these} {which} of {count}; run {them} and merge again")))
    }

    /// What the whole run would have found for the program at `position` in `batch`.
    pub fn findings(&self, batch: &Batch, position: usize) -> Result<Vec<Finding>, JobError> {
        let sums: Vec<_> =
            (0..batch.models.len()).filter_map(|column| self.sums.get(&(position, column))).collect();
        let Some(first) = sums.first() else {
            let absent =
                format!("no shard has a result for file {} of the run's {}", position + 1, batch.files);
            return Err(JobError::Unsuitable(absent));
        };
        let ShardResult { source, compiled, .. } = first.lowest.clone();
        let subject = Arc::new(Subject { program: parse(&source)?.program, source, compiled });
        let finding = |MergedRun { lowest, tally, .. }: &MergedRun| Finding {
            run: Some(Run { shard: None, tally: tally.clone(), ..lowest.run.clone() }),
            hardware: lowest.hardware.clone(),
            ..Finding::new(Arc::clone(&subject), lowest.search.clone())
        };
        Ok(sums.into_iter().map(finding).collect())
    }
}

/// Writes rising numbers as `2,5-7`, which Slurm's `--array` takes.
fn ranges(numbers: &[u32]) -> String {
    let text = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(text).collect::<Vec<_>>().join(",")
}
