//! Recovers the source of the loads and stores that a compiler has moved into delay slots.
//!
//! GCC and Clang drop such an instruction's line, so it seems to belong to the branch. The same file,
//! compiled without filling delay slots, has the same instructions with their lines. Each one that
//! can be matched beyond doubt gets a comment that holds its frames, which the assembler reads back.

use super::{Source, assembler};
use crate::program::{Pc, Program, SourceFrame};
use rustc_hash::FxHashMap;

const NOTE: &str = "\t! source ";

/// The frames in the comment that starts at `end` in `assembly`, if there is one.
pub fn noted_frames(assembly: &str, end: usize) -> Option<Vec<SourceFrame>> {
    serde_json::from_str(assembly.get(end..)?.strip_prefix(NOTE)?.lines().next()?).ok()
}

/// `assembly` with those comments. `unfilled` compiles the file again, and is called only if needed.
pub fn note_delay_slots(assembly: String, unfilled: impl FnOnce() -> Option<String>) -> String {
    let assemble = |text: &str| assembler::assemble_code(&Source::new("", text));
    if !may_have_a_moved_access(&assembly) || !assembly.contains(".loc") {
        return assembly;
    }
    let Some((program, twin)) = assemble(&assembly).zip(unfilled().and_then(|text| assemble(&text))) else {
        return assembly;
    };
    let (ours, theirs) = (accesses(&program), accesses(&twin));
    let mut notes = FxHashMap::default();
    for (key, same) in &ours {
        let Some(candidates) = theirs.get(key) else { continue };
        for &pc in same.iter().filter(|&&pc| program.source_map.frames(pc).is_empty()) {
            let frames = original(&program, pc, same, &twin, candidates);
            notes.extend(
                frames
                    .and_then(|it| serde_json::to_string(it).ok())
                    .map(|it| (program.origin(pc).line.0, it)),
            );
        }
    }
    let noted = |(number, line): (u32, &str)| match notes.get(&number) {
        Some(note) if !line.contains(['!', ';']) => format!("{}{NOTE}{note}\n", line.trim_end()),
        _ => format!("{line}\n"),
    };
    (1..).zip(assembly.lines()).map(noted).collect()
}

/// A quick test of the text, which spares most programs the second compilation.
fn may_have_a_moved_access(assembly: &str) -> bool {
    let is_transfer =
        |line: &str| ["b", "call", "jmp", "ret"].iter().any(|it| line.trim_start().starts_with(it));
    assembly
        .lines()
        .zip(assembly.lines().skip(1))
        .any(|(before, line)| is_transfer(before) && line.contains('['))
}

/// A program's loads and stores, by the function that they are in and by their text.
fn accesses(program: &Program) -> FxHashMap<(Option<&str>, String), Vec<Pc>> {
    let (mut accesses, mut function) = (FxHashMap::<_, Vec<_>>::default(), None);
    for pc in (0..program.runtime.0).map(Pc) {
        function = program.source_map.function_starting_at(pc).map(|it| &*it.name).or(function);
        if program.instruction(pc).access_kind().is_some() {
            // After `return`, the delay slot runs in the caller's window, where the ins are outs.
            let text = program.origin(pc).statement.replace("%i", "%o").replace("%fp", "%sp");
            accesses.entry((function, text)).or_default().push(pc);
        }
    }
    accesses
}

/// The frames of the access in a delay slot at `slot`. It is one of the accesses `same`, which have
/// the same text as `candidates` in the twin.
fn original<'a>(
    program: &Program,
    slot: Pc,
    same: &[Pc],
    twin: &'a Program,
    candidates: &[Pc],
) -> Option<&'a [SourceFrame]> {
    let agreed = |pcs: &[Pc]| {
        let frames = twin.source_map.frames(*pcs.first()?);
        (!frames.is_empty() && pcs.iter().all(|&pc| twin.source_map.frames(pc) == frames)).then_some(frames)
    };
    let branch = Pc(slot.0 - 1);
    if !program.instruction(branch).has_delay_slot() {
        return None;
    }
    let mut moved = candidates.to_vec();
    for frames in same.iter().map(|&pc| program.source_map.frames(pc)).filter(|frames| !frames.is_empty()) {
        if let Some(index) = moved.iter().position(|&pc| twin.source_map.frames(pc).first() == frames.first())
        {
            moved.remove(index);
        }
    }
    // A slot can also be filled with a copy, which leaves no candidate unaccounted for.
    let slots = same.iter().filter(|&&pc| program.source_map.frames(pc).is_empty()).count();
    if slots != moved.len() {
        return agreed(candidates);
    }
    let precedes_branch = |&pc: &Pc| {
        let next = (pc.0..twin.runtime.0).map(Pc).find(|&pc| twin.instruction(pc).has_delay_slot());
        next.is_some_and(|next| twin.source_map.frames(next) == program.source_map.frames(branch))
    };
    agreed(&moved).or_else(|| agreed(&moved.iter().copied().filter(precedes_branch).collect::<Vec<_>>()))
}
