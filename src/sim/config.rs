//! A machine's timing settings. `configs/default.toml` explains each one.

use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;
use toml::{Table, Value};

/// A setting that stored results may lack has the default that describes the machine which made them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    pub pipeline: PipelineConfig,
    pub buffer: BufferConfig,
    pub cache: CacheConfig,
    #[serde(default)]
    pub memory: MemoryConfig,
    pub ordering: OrderingConfig,
    pub rmo: RmoConfig,
    pub nsw: NswConfig,
    pub tree: TreeConfig,
    pub chance: ChanceConfig,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PipelineConfig {
    pub issue_width: u32,
    pub branch_penalty: u32,
    pub multiply: u32,
    pub divide: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BufferConfig {
    pub depth: u32,
    pub delay: u32,
    pub gap: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheConfig {
    pub line_size: u32,
    pub hit: u32,
    pub miss: u32,
    pub remote: u32,
    pub upgrade: u32,
    #[serde(default)]
    pub l1_kb: u32,
    #[serde(default = "one")]
    pub l1_ways: u32,
    #[serde(default)]
    pub l2_kb: u32,
    #[serde(default = "one")]
    pub l2_ways: u32,
    #[serde(default)]
    pub l2_hit: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemoryConfig {
    pub cycles_per_line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OrderingConfig {
    pub barrier: u32,
    pub atomic: u32,
    pub atomics_drain: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RmoConfig {
    pub loads: u32,
    pub predicted_percent: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NswConfig {
    pub staleness: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeConfig {
    pub level: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChanceConfig {
    pub start_skew: u32,
    pub warm_percent: u32,
    pub jitter: u32,
    #[serde(default = "one")]
    pub buffered_factor: u32,
    pub stall_every: u32,
    pub stall: u32,
}

fn one() -> u32 {
    1
}

impl Default for Config {
    fn default() -> Self {
        toml::from_str(Self::PRESETS[0].1).expect("a test reads every preset")
    }
}

impl Config {
    /// The built-in machines, by name.
    pub const PRESETS: [(&'static str, &'static str); 4] = [
        ("default", include_str!("../../configs/default.toml")),
        ("stress", include_str!("../../configs/stress.toml")),
        ("ultrasparc-t1", include_str!("../../configs/ultrasparc-t1.toml")),
        ("ultrasparc-ii", include_str!("../../configs/ultrasparc-ii.toml")),
    ];

    pub fn preset(name: &str) -> Option<Self> {
        let (_, text) = Self::PRESETS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        toml::from_str(text).ok()
    }

    /// Reads a user's file. What it leaves out comes from the preset that `base` names, or `default`.
    pub fn from_toml(text: &str) -> Result<Self, String> {
        let mut table: Table = text.parse().map_err(|error: toml::de::Error| error.to_string())?;
        if table.is_empty() {
            return Err("it holds no settings; for the usual machine, leave out the file".into());
        }
        let mut config = match table.remove("base") {
            None => Self::default(),
            Some(base) => base.as_str().and_then(Self::preset).ok_or_else(|| {
                format!("`base` is {base}, not one of {}", Self::PRESETS.map(|(name, _)| name).join(", "))
            })?,
        };
        for (key, value) in flatten(table) {
            config.assign(&key, value)?;
        }
        Ok(config)
    }

    /// Changes one setting, such as `buffer.depth`.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let value = value.trim().to_ascii_lowercase();
        self.assign(key.trim(), value.parse().unwrap_or(Value::String(value)))
    }

    /// Every key with its value, in the order of the presets.
    pub fn settings(&self) -> Vec<(String, String)> {
        flatten(self.table()).into_iter().map(|(key, value)| (key, value.to_string())).collect()
    }

    fn table(&self) -> Table {
        Table::try_from(self).unwrap_or_default()
    }

    fn assign(&mut self, key: &str, value: Value) -> Result<(), String> {
        let key = key.to_ascii_lowercase().replace('-', "_");
        let mut table = self.table();
        let slot = key.split_once('.').and_then(|(group, name)| table.get_mut(group)?.get_mut(name));
        let slot = slot.ok_or_else(|| self.unknown(&key))?;
        *slot = checked(&key, slot, &value)?;
        *self = table.try_into().map_err(|error: toml::de::Error| error.to_string())?;
        Ok(())
    }

    fn unknown(&self, key: &str) -> String {
        let keys: Vec<_> = self.settings().into_iter().map(|(key, _)| key).collect();
        let likeness = |known: &str| {
            let name = known.rsplit('.').next().unwrap_or(known);
            strsim::jaro_winkler(key, known).max(strsim::jaro_winkler(key, name))
        };
        match keys.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
            Some(near) if likeness(near) > 0.85 => format!("unknown setting `{key}`; did you mean `{near}`?"),
            _ => format!("unknown setting `{key}`; the settings are {}", keys.join(", ")),
        }
    }
}

fn flatten(table: Table) -> Vec<(String, Value)> {
    let entries = |(group, value): (String, Value)| match value {
        Value::Table(inner) => {
            inner.into_iter().map(|(name, value)| (format!("{group}.{name}"), value)).collect()
        }
        other => vec![(group, other)],
    };
    table.into_iter().flat_map(entries).collect()
}

fn range(key: &str) -> RangeInclusive<i64> {
    match key {
        "pipeline.issue_width" => 1..=8,
        "pipeline.multiply" | "pipeline.divide" | "cache.hit" => 1..=250,
        "buffer.depth" => 1..=256,
        "cache.line_size" => 4..=256,
        "cache.l1_ways" | "cache.l2_ways" => 1..=64,
        "chance.buffered_factor" => 0..=64,
        "rmo.loads" => 1..=16,
        "rmo.predicted_percent" | "chance.warm_percent" => 0..=100,
        _ => 0..=1_000_000,
    }
}

/// `value`, if it can stand in place of `old`.
fn checked(key: &str, old: &Value, value: &Value) -> Result<Value, String> {
    let range = range(key);
    let number = match (old, value) {
        (Value::Boolean(_), Value::Boolean(_)) => return Ok(value.clone()),
        (Value::Boolean(_), _) => return Err(format!("`{key}` is true or false, not {value}")),
        (_, Value::Integer(number)) => Some(*number),
        (_, Value::Float(number)) if number.fract() == 0.0 => Some(*number as i64),
        _ => None,
    };
    match number.filter(|number| range.contains(number)) {
        Some(size) if key == "cache.line_size" && size.count_ones() != 1 => {
            Err(format!("`{key}` is a power of two, not {value}"))
        }
        Some(number) => Ok(Value::Integer(number)),
        None => {
            Err(format!("`{key}` is a whole number from {} to {}, not {value}", range.start(), range.end()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_preset_is_whole_and_in_range() {
        for (name, text) in Config::PRESETS {
            assert_eq!(Config::from_toml(text).ok(), Some(Config::preset(name).unwrap()), "{name}");
        }
    }

    #[test]
    fn a_file_changes_only_what_it_names() {
        let mut expected = Config::preset("stress").unwrap();
        expected.buffer.depth = 3;
        assert_eq!(Config::from_toml("base = 'stress'\n[buffer]\ndepth = 3"), Ok(expected));
    }

    /// The fixture is what users have stored. If this fails, write a migration; never regenerate it.
    #[test]
    fn a_file_of_the_first_release_takes_the_newer_settings_from_the_default() {
        let config = Config::from_toml(include_str!("../../tests/stored/config-0.1.0.toml")).unwrap();
        assert_eq!((config.cache.miss, config.cache.l1_kb), (20, Config::default().cache.l1_kb));
    }

    #[test]
    fn bad_settings_name_their_cause() {
        let error = |key, value| Config::default().set(key, value).unwrap_err();
        assert!(error("buffer.dept", "4").contains("did you mean `buffer.depth`"));
        assert!(error("depth", "4").contains("did you mean `buffer.depth`"));
        assert!(error("buffer.depth", "0").contains("from 1 to 256"));
        assert!(error("buffer.depth", "deep").contains("whole number"));
        assert!(error("cache.line_size", "48").contains("power of two"));
        assert!(error("ordering.atomics_drain", "1").contains("true or false"));
        assert!(Config::from_toml("[bufer]\ndepth = 1").unwrap_err().contains("unknown setting"));
        assert!(Config::from_toml("# nothing\n").unwrap_err().contains("no settings"));
    }
}
