//! The job of a `sweep` that studies timing: a profile at each point, and no search. The program itself may
//! differ from point to point.

use super::{JobError, Profiled, Subject};
use crate::program::{Entry, Register};
use crate::syntax::parse;

/// The profiles of one file under one model.
#[derive(Clone, Debug)]
pub struct Study {
    /// What varies; the last varies fastest.
    pub keys: Vec<String>,
    /// The value of each key, and the profile there. There is at least one point.
    pub points: Vec<(Vec<String>, Profiled)>,
}

impl Study {
    /// The key that varies the number of cores.
    pub const CORES: &'static str = "cores";
    /// The iterations at each point, unless the user says otherwise or the program is long.
    pub const ITERATIONS: u64 = 10;

    pub fn varies_cores(&self) -> bool {
        self.keys.iter().any(|key| key == Self::CORES)
    }

    /// The label whose passes the study is about: the first, if every point has the same.
    pub fn label(&self) -> Option<&str> {
        let first = self.points[0].1.labels.first()?;
        self.points.iter().all(|(_, profile)| profile.labels.first() == Some(first)).then_some(first)
    }
}

impl Subject {
    /// The same program on `count` cores. The last core's function runs on as many as it takes, with a first
    /// argument that counts up. Cores before those stay as they are.
    pub fn on_cores(&self, count: usize) -> Result<Self, JobError> {
        let (cores, path) = (&self.program.cores, &self.source.path);
        let refuse =
            |why: String| Err(JobError::Unsuitable(format!("cannot vary the cores of {path}: {why}")));
        let Some(last) = cores.last().filter(|_| self.program.threads.is_none()) else {
            return refuse("it creates its own threads, so vary a macro, as in D.THREADS=2..8".into());
        };
        let kept = cores.iter().rposition(|entry| entry.label != last.label).map_or(0, |index| index + 1);
        if kept >= count {
            return refuse(format!("it needs {} or more, of which the last run {}", kept + 1, last.label));
        }
        let call = |entry: &Entry, step: Option<usize>| {
            let mut arguments = arguments_of(entry);
            if let Some(step) = step {
                arguments.resize(arguments.len().max(1), 0);
                arguments[0] = arguments[0].wrapping_add(step as u64);
            }
            let arguments: Vec<_> = arguments.iter().map(|value| value.cast_signed().to_string()).collect();
            format!("{}({})", entry.label, arguments.join(","))
        };
        let repeated = (0..count - kept).map(|step| call(&cores[kept], Some(step)));
        let mut source = self.source.clone();
        source.overrides.cores =
            cores[..kept].iter().map(|entry| call(entry, None)).chain(repeated).collect();
        let mut program = parse(&source)?.program;
        // `!@ init` names its cores by number, so it does not reach those that are added.
        let others = cores[kept].registers.iter().filter(|(register, _)| argument_index(*register).is_none());
        for added in program.cores.iter_mut().skip(cores.len()) {
            added.registers.extend(others.clone());
        }
        Ok(Self { program, source, compiled: self.compiled.clone() })
    }
}

fn argument_index(register: Register) -> Option<usize> {
    (Register::O0.0..Register::SP.0).contains(&register.0).then(|| usize::from(register.0 - Register::O0.0))
}

/// The values of `%o0` to `%o5`, up to the last that is set. `!@ init` can set any register, in any order.
fn arguments_of(entry: &Entry) -> Vec<u64> {
    let mut arguments = Vec::new();
    for &(register, value) in &entry.registers {
        if let Some(index) = argument_index(register) {
            arguments.resize(arguments.len().max(index + 1), 0);
            arguments[index] = value;
        }
    }
    arguments
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::Source;

    #[test]
    fn a_starting_value_stays_in_its_register() {
        let (o0, o1, l0) = (Register::O0, Register(9), Register::L0);
        let cases = [
            ("f", "0:%l0=1000", [(o0, 1), (l0, 1000)]),
            ("f", "0:%o1=5", [(o0, 1), (o1, 5)]),
            ("f(1, 2)", "0:%o0=7", [(o0, 8), (o1, 2)]),
        ];
        for (cores, init, second) in cases {
            let source = Source::new("test.s", format!("!@ cores {cores}\n!@ init {init}\nf: retl\nnop\n"));
            let subject = Subject { program: parse(&source).unwrap().program, source, compiled: None };
            assert_eq!(
                subject.on_cores(2).unwrap().program.cores[1].registers,
                second,
                "{cores} with {init}"
            );
        }
    }
}
