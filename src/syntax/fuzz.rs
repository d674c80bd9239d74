//! The properties that must hold for any input. The fuzzer and a seeded test both call this.

use super::{Edit, Source, decode, edit, existing_fences, parse, read_log, with_slots};
use crate::cpu::{Cpu, Step};
use crate::program::{Dialect, Fence, Op, Place, Program};

/// Reads `bytes` as a log, a model and a program, and panics if anything is amiss.
pub fn check_any_input(bytes: &[u8]) {
    let Ok(decoded) = decode(bytes) else { return };
    decoded.encode(&decoded.text);
    _ = read_log(&decoded.text);
    crate::model::cat::check_any_text(&decoded.text);
    let source = Source::new("input", decoded.text);
    match parse(&source) {
        Ok(parsed) => {
            assert!(!parsed.warnings.has_errors());
            parsed.warnings.render(true);
            check_program(&parsed.program);
            check_edits(&source);
        }
        Err(errors) => assert!(errors.render(false).contains("error")),
    }
}

/// The engines index the code and read the locations without checking.
fn check_program(program: &Program) {
    assert_eq!(program.code.len(), program.origins.len());
    for instruction in &program.code {
        if let Op::Branch { target, .. } | Op::Call(target) = instruction.op {
            assert!(target.index() + 2 < program.code.len());
        }
    }
    for location in &program.locations {
        if let Place::Memory(address) = location.place {
            assert_eq!(program.image.check(address, location.width, false), Ok(()));
        }
    }
    for (core, entry) in program.core_ids().zip(&program.cores) {
        let mut cpu = Cpu::new(core, entry);
        for _ in 0..200 {
            match cpu.step(program) {
                Ok(Step::Access(access)) => {
                    cpu.finish_access(program, &access, program.image.word(access.word))
                }
                Ok(Step::Private | Step::Fence(_)) => {}
                Ok(Step::Halted) | Err(_) => break,
            }
        }
    }
}

/// With a fence written at every site, assembly gives the code that had a slot there.
fn check_edits(source: &Source) {
    let Ok((slotted, slots)) = with_slots(source) else { return };
    check_program(&slotted);
    let fences = existing_fences(source, &slotted);
    edit(source, &fences.iter().map(|&(site, ..)| (site, Edit::Remove)).collect::<Vec<_>>());
    let inserts: Vec<_> = slots.iter().map(|&(site, _)| (site, Edit::Insert(Fence::FULL))).collect();
    let edited = Source { text: edit(source, &inserts), ..source.clone() };
    // A directive can count the bytes of the text, which has grown, and a macro can be named `membar`.
    let lower = source.text.to_lowercase().replace([' ', '\t'], "");
    let is_sensitive = ["-", ".org", ".=", ".macromembar"].iter().any(|sign| lower.contains(sign));
    if source.dialect == Dialect::While {
        let errors = parse(&edited).err().unwrap_or_default();
        return assert!(errors.messages().all(|message| message.contains("limit")), "{errors}");
    }
    if source.dialect == Dialect::Litmus || is_sensitive {
        return;
    }
    let mut expected = slotted.code;
    for pc in slots.iter().flat_map(|(_, copies)| copies) {
        expected[pc.index()].op = Op::Membar(Fence::FULL);
    }
    match parse(&edited) {
        Ok(parsed) => assert!(parsed.program.code == expected, "{}", edited.text),
        Err(errors) => assert!(errors.messages().any(|message| message.contains("limit")), "{errors}"),
    }
}
