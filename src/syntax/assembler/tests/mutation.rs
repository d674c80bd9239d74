//! Damaged programs, made from a seed: a quick relative of the fuzzer in .fuzz/.

use crate::syntax::fuzz::check_any_input;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const PROGRAMS: [&str; 6] = [
    include_str!("../../../../isa/programs/sb.s"),
    include_str!("../../../../isa/programs/dekker-pso.s"),
    "!@ cores f(1) f(x)\n!@ init x=1\n!@ forall x:u8=1 \\/ ~(0:%o0=x+4)\n.data\nx: .word 1, f, 2f-.\n2: .asciz \"\\x41\"
     .macro m a, b=2\n.if \\b\n1: add \\a, \\b, \\a\n.else\nstbar\n.endif\n.endm\n.text\nf: m %o0\n.irp r, 1, 2\nm %o\\r, 0\n.endr
     sethi %hi(x), %l0\ncall memcpy\n setx 1<<40, %g1, %o2 /* wide */\nbne,a 1b\n ld [%l0+%lo(x)], %o1\n",
    "X86 SB\n{ x=0; y=0; }\n P0          | P1          ;\n MOV [x],$1  | MOV [y],$1  ;\n MFENCE      | L:          ;
     MOV EAX,[y] | XCHG [x],EAX ;\nexists (0:EAX=0 /\\ 1:EAX=0)\n",
    "RISCV T\n{ 0:x6=x; 1:a0=x; }\n P0 | P1 ;\n L: lr.w.aq x5,0(x6) | amomax.w.rl a1,a2,(a0) ;
     sc.w x7,x5,0(x6) | fence r,w ;\n bnez x7,L | slli a1,a1,3 ;\nexists (0:x5=0 /\\ x=1)\n",
    include_str!("../../../../models/include/sparc.cat"),
];

#[test]
fn no_damage_causes_a_panic() {
    let words: Vec<_> = PROGRAMS.iter().flat_map(|text| text.split_inclusive([' ', '\n', ','])).collect();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..6000 {
        let mut bytes = PROGRAMS[round % PROGRAMS.len()].as_bytes().to_vec();
        for _ in 0..random.random_range(0..4) {
            let start = random.random_range(0..bytes.len());
            let end = bytes.len().min(start + random.random_range(0..12));
            let new = match random.random_range(0..4) {
                0 => vec![random.random()],
                1 => Vec::new(),
                _ => words[random.random_range(0..words.len())].into(),
            };
            bytes.splice(start..end, new);
        }
        check_any_input(&bytes);
    }
}
