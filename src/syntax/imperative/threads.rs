//! The threads of a program, each of which gets a core, and the buffers that they share under `tree`.
//!
//! In Boudol and Petri's model (2009) the tree of buffers grows at each `spawn`. The text shows every
//! thread, so the whole tree is built at the start. A thread whose `spawn`s are s1 to sk has the path
//! Nk ... N1 below its parent's nodes, and the child of sj has Nj ... N1. Until sj runs, the nodes below
//! Nj have only one user, and a chain of such buffers behaves as one. So it is enough that sj waits for
//! them to pass their writes up to Nj. The root is left out: a buffer that all threads share is as good
//! as memory.

use super::head;
use super::rules::Uses;
use crate::program::CoreId;
use crate::program::command::{Command, CommandKind, Phrase};
use crate::syntax::diagnostic::Diagnostic;

/// How often a thread runs its command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// Once, from the start of the program. Nobody joins it.
    Initial,
    /// Once, when its parent starts it.
    Once,
    /// Once or never: a `spawn` that may not be reached.
    Optional,
    /// Any number of times: a branch of a `||` that is in a loop, or may not be reached.
    Repeated,
}

#[derive(Debug)]
pub struct Thread<'a> {
    pub command: &'a Command,
    pub lifetime: Lifetime,
    pub is_joined: bool,
    /// The threads that it starts itself, in the order of the text.
    pub children: Vec<CoreId>,
    /// The registers in its own statements, as against those of its children.
    pub uses: Uses,
    /// The shared buffers between it and memory, nearest first.
    pub path: Vec<u8>,
}

#[derive(Default)]
struct Planner<'a> {
    threads: Vec<Thread<'a>>,
    nodes: u8,
    has_one_first_thread: bool,
}

/// The threads in the order of the text. A program that is only a `||` has no thread but its branches.
pub fn plan(command: &Command) -> Result<Vec<Thread<'_>>, Diagnostic> {
    let mut planner = Planner { has_one_first_thread: branches(command).is_none(), ..Planner::default() };
    planner.add_initial(command, Vec::new(), true)?;
    Ok(planner.threads)
}

/// The branches of a command that is nothing but a `||`.
pub fn branches(command: &Command) -> Option<&[Command]> {
    match &command.kind {
        CommandKind::Parallel(branches) => Some(branches),
        CommandKind::Sequence(parts) if parts.len() == 1 => branches(&parts[0]),
        CommandKind::Call(body) => branches(body),
        _ => None,
    }
}

impl<'a> Planner<'a> {
    fn add_initial(&mut self, command: &'a Command, path: Vec<u8>, is_alone: bool) -> Result<(), Diagnostic> {
        let Some(branches) = branches(command) else {
            return self.add(command, Lifetime::Initial, false, path).map(drop);
        };
        let path = self.below(&path, is_alone);
        branches.iter().try_for_each(|branch| self.add_initial(branch, path.clone(), false))
    }

    /// `path` with a new node at its near end, unless that node would be the root.
    fn below(&mut self, path: &[u8], is_root: bool) -> Vec<u8> {
        let node = (!is_root).then_some(self.nodes);
        self.nodes = self.nodes.saturating_add(u8::from(!is_root));
        node.into_iter().chain(path.iter().copied()).collect()
    }

    fn add(
        &mut self,
        command: &'a Command,
        lifetime: Lifetime,
        is_joined: bool,
        path: Vec<u8>,
    ) -> Result<CoreId, Diagnostic> {
        if self.threads.len() == CoreId::LIMIT {
            return Err(Diagnostic::limit("thread", CoreId::LIMIT).at(head(command)));
        }
        let core = CoreId::new(self.threads.len());
        self.threads.push(Thread {
            command,
            lifetime,
            is_joined,
            children: Vec::new(),
            uses: Uses::default(),
            path,
        });
        self.visit(core, Phrase::Command(command), matches!(lifetime, Lifetime::Initial | Lifetime::Once))?;
        Ok(core)
    }

    /// `is_certain` says whether the phrase runs exactly once in every execution that ends.
    fn visit(&mut self, core: CoreId, phrase: Phrase<'a>, is_certain: bool) -> Result<(), Diagnostic> {
        self.threads[core.index()].uses.add(phrase);
        let (commands, is_joined, uncertain) = match phrase.kind() {
            Some(CommandKind::Parallel(branches)) => (&branches[..], true, Lifetime::Repeated),
            Some(CommandKind::Spawn(body)) => (std::slice::from_ref(&**body), false, Lifetime::Optional),
            kind => {
                let is_certain =
                    is_certain && !matches!(kind, Some(CommandKind::If(..) | CommandKind::While(..)));
                return phrase.parts().into_iter().try_for_each(|part| self.visit(core, part, is_certain));
            }
        };
        let path = self.threads[core.index()].path.clone();
        let path = self.below(&path, self.is_alone(core));
        if !is_joined {
            self.threads[core.index()].path.clone_from(&path);
        }
        for command in commands {
            let lifetime = if is_certain { Lifetime::Once } else { uncertain };
            let child = self.add(command, lifetime, is_joined, path.clone())?;
            self.threads[core.index()].children.push(child);
        }
        Ok(())
    }

    /// Whether no other thread can be running at this point of `core`'s text.
    fn is_alone(&self, core: CoreId) -> bool {
        self.has_one_first_thread
            && core.index() == 0
            && self.threads[1..].iter().all(|thread| thread.is_joined)
    }
}
