//! The tree of shared buffers between the cores and memory, for the `tree` model.

use crate::program::{CoreId, Pc, Program};
use std::collections::BTreeMap;

/// A buffer that several cores may share. A core's own buffer is not one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(pub u8);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// For each core, the nodes from the nearest to the one just below memory.
    paths: Vec<Vec<Node>>,
    /// The barriers that wait for only so many nodes of their core's path.
    partial_barriers: BTreeMap<Pc, usize>,
}

impl Topology {
    const NODE_LIMIT: usize = 128;

    /// The tree that a `.while` program's threads make. Other programs have their cores paired.
    pub fn of(program: &Program) -> Self {
        let Some(translation) = &program.translation else { return Self::paired(program.cores.len()) };
        let paths = translation.paths.iter().map(|path| path.iter().copied().map(Node).collect()).collect();
        Self { paths, partial_barriers: translation.spawns.clone() }
    }

    /// Cores 2k and 2k+1 share a node.
    pub fn paired(cores: usize) -> Self {
        let path = |core: usize| if core ^ 1 < cores { vec![Node(core as u8 / 2)] } else { Vec::new() };
        Self { paths: (0..cores).map(path).collect(), partial_barriers: BTreeMap::new() }
    }

    /// Reads `((0 2) (1 3))`. The outer brackets are memory, and each inner pair is a node.
    pub fn parse(text: &str, cores: usize) -> Result<Self, String> {
        let spaced = text.replace('(', " ( ").replace(')', " ) ").replace(',', " ");
        let tokens: Vec<_> = spaced.split_whitespace().collect();
        let ["(", inner @ .., ")"] = &tokens[..] else {
            return Err("write the whole tree in brackets, as in \"((0 2) (1 3))\"".into());
        };
        let mut paths = vec![None; cores];
        let mut open = Vec::new();
        let mut nodes = 0;
        for &token in inner {
            match token {
                "(" if nodes == Self::NODE_LIMIT => return Err(format!("more than {nodes} nodes")),
                "(" => {
                    open.push(Node(nodes as u8));
                    nodes += 1;
                }
                ")" => _ = open.pop().ok_or("the outer brackets close too early")?,
                _ => {
                    let core: usize =
                        token.parse().map_err(|_| format!("`{token}` is not a core's number"))?;
                    let absent = || format!("it names core {core}, but the program has {cores} cores");
                    let path = paths.get_mut(core).ok_or_else(absent)?;
                    if path.replace(open.iter().rev().copied().collect()).is_some() {
                        return Err(format!("it names core {core} twice"));
                    }
                }
            }
        }
        if !open.is_empty() {
            return Err("a bracket is never closed".into());
        }
        let named = paths
            .into_iter()
            .enumerate()
            .map(|(core, path)| path.ok_or(format!("it leaves out core {core}")));
        Ok(Self { paths: named.collect::<Result<_, _>>()?, partial_barriers: BTreeMap::new() })
    }

    pub fn path(&self, core: CoreId) -> &[Node] {
        &self.paths[core.index()]
    }

    /// The nodes that must be empty before `core` passes the barrier at `pc`.
    pub fn awaited(&self, core: CoreId, pc: Pc) -> &[Node] {
        let path = self.path(core);
        self.partial_barriers.get(&pc).map_or(path, |&count| &path[..count])
    }

    /// The node above `node` on `core`'s path, or `None` for memory.
    pub fn above(&self, core: CoreId, node: Node) -> Option<Node> {
        self.path(core).iter().copied().skip_while(|&other| other != node).nth(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_run_from_the_core_to_memory() {
        let tree = Topology::parse("(((0 2) 1) 3)", 4).unwrap();
        assert_eq!(tree.path(CoreId::new(2)), [Node(1), Node(0)]);
        assert_eq!(tree.path(CoreId::new(3)), []);
        assert_eq!(Topology::parse("((0 1) (2 3))", 4).unwrap(), Topology::paired(4));
    }

    #[test]
    fn a_bad_tree_names_its_fault() {
        for (text, cause) in [
            ("0 1", "in brackets"),
            ("(0) (1)", "too early"),
            ("((0 1)", "never closed"),
            ("(0 0)", "twice"),
            ("(0)", "leaves out core 1"),
            ("(0 1 2)", "has 2 cores"),
            ("(0 x)", "`x`"),
        ] {
            assert!(Topology::parse(text, 2).unwrap_err().contains(cause), "{text}");
        }
    }
}
