//! A test is a file and its final states.

use crate::model::Model;
use crate::program::{CoreId, Fence, Line, Program, Quantifier};
use crate::syntax::{self, Edit, Overrides, Site, Source};
use crate::verify::{self, Options};

const SB: &str = "X86 SB
{ }
 P0          | P1          ;
 MOV [x],$1  | MOV [y],$1  ;
 MOV EAX,[y] | MOV EAX,[x] ;
exists (0:EAX=0 /\\ 1:EAX=0)
";

fn source(text: &str) -> Source {
    Source::new("t.litmus", text)
}

fn program(source: &Source) -> Program {
    syntax::parse(source).unwrap_or_else(|errors| panic!("{errors}")).program
}

fn states_of(program: &Program, model: Model) -> Vec<String> {
    let allowed = verify::allowed(program, model, &Options::default());
    assert!(allowed.is_complete() && allowed.faults.is_empty(), "{allowed:?}");
    let show = |outcome| {
        program.state(outcome).map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    };
    allowed.outcomes.iter().map(show).collect()
}

fn states(text: &str) -> Vec<String> {
    states_of(&program(&source(text)), Model::Tso)
}

fn can_happen(text: &str, model: Model) -> bool {
    let program = program(&source(text));
    let allowed = verify::allowed(&program, model, &Options::default());
    allowed.outcomes.iter().any(|outcome| program.satisfies(outcome) == Some(true))
}

/// Runs `code` on one core, and expects the one final state `state`.
#[track_caller]
fn check(architecture: &str, init: &str, code: &str, state: &str) {
    let names: Vec<_> = state.split(' ').filter_map(|binding| binding.split('=').next()).collect();
    let text = format!("{architecture} t\n{{ {init} }}\nP0;\n{code};\nlocations [{}]", names.join(";"));
    assert_eq!(states(&text), [state], "{code}");
}

#[track_caller]
fn refused(text: &str, expected: &str) {
    let error = syntax::parse(&source(text)).expect_err(text).to_string();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn every_spelling_of_store_buffering_has_its_states() {
    let spellings = [
        SB.to_lowercase(),
        SB.replace("$1", "1").replace("0:", "P0:").replace("1:", "P1 : "),
        SB.replace("SB", "old/SB (alias) \"with { and (* in\n its text\"").replace("{ }", "{x = 0; y = 0};"),
        SB.replace(
            "{ }",
            "\"doc\"\nCycle=Fre { \" PodWR\nRelax=\n(* a { (* nested *) *)\n{ int x; [y]=0; int 0:EAX;; }",
        ),
        SB.replace("$1  ;", "$1  ; # a | b\n | (* ; *) ;"),
        SB.replace("exists", "~ exists\n") + ";\n<<\nshow (* 0\n>>\n(* << >> *)\n",
        SB.replace("exists", "final") + ";\nwith\ntso: exists;\ndefault: ~exists;",
        SB.replace("exists (0:EAX=0 /\\ 1:EAX=0)", "forall not (1:EAX == 7) \\/ 0:EAX <> 0"),
        SB.replace("exists (0:EAX=0 /\\ 1:EAX=0)", "locations [1:EAX; 0:EAX;]"),
        SB.replace("exists ", ""),
        format!("(* licence *)\n\n{}", SB.replace("MOV [x]", "MOV DWORD PTR [x]")),
    ];
    for text in spellings {
        assert_eq!(
            states(&text),
            ["0:EAX=0 1:EAX=0", "0:EAX=0 1:EAX=1", "0:EAX=1 1:EAX=0", "0:EAX=1 1:EAX=1"],
            "{text}"
        );
    }
}

#[test]
fn the_program_speaks_of_the_file() {
    let program = program(&source(&SB.replace("exists", "~exists")));
    let load = program.code.iter().rposition(|instruction| {
        instruction.rd.0 == 8 && instruction.immediate == program.symbols[0].address.0
    });
    let origin = &program.origins[load.unwrap()];
    assert_eq!((&*program.name, origin.line, &*origin.statement), ("SB", Line(5), "MOV EAX,[x]"));
    let claim = program.claim.unwrap();
    assert_eq!((claim.quantifier, &*claim.text), (Quantifier::Never, "0:EAX=0 /\\ 1:EAX=0"));
    assert_eq!(
        program.symbols.iter().map(|symbol| (&*symbol.name, symbol.address.0 % 64)).collect::<Vec<_>>(),
        [("x", 0), ("y", 0)]
    );
}

#[test]
fn locations_come_in_herds_order() {
    let text =
        "X86_64 t\n{ b=1; a=2; 0:r10=3 }\nP0|P1;\nlocations [b; 1:rax; 0:r10; [a]; 0:RSI]\nexists 0:rdx=0";
    assert_eq!(states(text), ["0:rdx=0 0:rsi=0 0:r10=3 1:rax=0 a=2 b=1"]);
}

#[test]
fn a_filter_drops_states_and_records_nothing() {
    assert_eq!(
        states(&SB.replace("exists (0:EAX=0 /\\", "filter 0:EAX=1 /\\ x=1\nexists (")),
        ["1:EAX=0", "1:EAX=1"]
    );
    let text = SB.replace("exists (0:EAX=0 /\\", "filter (0:EAX=0) exists (");
    assert_eq!(states_of(&program(&source(&text)), Model::Sc), ["1:EAX=1"]);
}

#[test]
fn with_no_question_loads_and_variables_are_recorded() {
    assert_eq!(states("X86 t\n{ y=4 }\nP0;\nMOV ECX,$2;\nMOV EBX,[y];\nMOV [x],ECX;"), ["0:EBX=4 x=2 y=4"]);
}

#[test]
fn types_decide_how_values_print() {
    check("X86_64", "", "movq $-1,%rax; movl $-2,(x); movq $8589934593,%rbx", "0:rax=-1 0:rbx=1 x=-2");
    check(
        "X86_64",
        "uint64_t x; uint32_t y; int8_t z; unsigned long 0:rax",
        "movq $-1,(x); movl $-1,(y); movb $255,(z); movl $-1,%eax",
        "0:rax=4294967295 x=18446744073709551615 y=4294967295 z=-1",
    );
    check("X86_64", "uint64_t x=5; 0:RBX=0x100000002", "incl (x); movq %rbx,(y)", "x=6 y=2");
}

#[test]
fn addresses_may_be_computed() {
    check("X86", "x=7; p=x; 0:ESI=p", "MOV EAX,[ESI]; MOV EBX,[EAX]; MOV (ESI),$y", "0:EAX=x 0:EBX=7 p=y");
    check("X86", "%r=x; si=3", "MOV EAX,[si]; MOV [%r],EAX", "x=3");
    check(
        "X86",
        "int t[3]={1,2,3}; 0:EBX=-1",
        "LEA EAX,[t+8]; INC [EAX+EBX*4]; DEC [EAX-8]",
        "t[0]=0 t[1]=3",
    );
    check(
        "X86_64",
        "int t[2]; int *p=&t; 0:rcx=1",
        "movq (p),%rbx; movl $5,(%rbx,%rcx,4); movl 4(%rbx),%eax; movl %eax,x(%rip)",
        "x=5 t[1]=5",
    );
}

#[test]
fn parts_of_registers_merge_or_clear() {
    let start = "uint64_t 0:rax=0x1111111111111111";
    check("X86_64", start, "movl $2,%eax", "0:rax=2");
    check("X86_64", start, "movb $2,%ah; shrq $4,%rax; andl $4095,%eax", "0:rax=33");
    check("X86_64", "0:rax=0x1ffff", "incw %ax; xchgb %al,%bl", "0:rax=65536");
    check("X86_64", "uint8_t c=254", "movzbl (c),%eax; movsbq (c),%rbx", "0:rax=254 0:rbx=-2");
}

#[test]
fn arithmetic_works_on_registers_and_memory() {
    check(
        "X86",
        "x=6",
        "ADD [x],$4; SUB [x],1; MOV EAX,3; XOR EAX,[x]; OR EAX,16; AND [x],EAX",
        "0:EAX=26 x=8",
    );
    check("X86", "x=6; 0:EAX=-8", "NEG [x]; NOT EBX; SAR EAX,2; SHL EBX,3", "0:EAX=-2 0:EBX=-8 x=-6");
    check("X86_64", "x=6; 0:rax=1; 0:rbx=2", "xaddl %eax,(x); xchgl %eax,%ebx", "0:rax=2 0:rbx=6 x=7");
}

#[test]
fn locked_instructions_give_values_and_flags() {
    check(
        "X86",
        "x=1",
        "LOCK DEC [x]; SETE AL; LOCK; SUB [x],2; SETB BL; SETS CL",
        "0:EAX=1 0:EBX=1 0:ECX=1 x=-2",
    );
    check(
        "X86_64",
        "x=5; 0:rbx=3",
        "lock xaddl %ebx,(x); lock orl $3,(x); lock andl $9,(x); lock xorl $9,(x); setz %al",
        "0:rax=1 0:rbx=5 x=0",
    );
    check("X86_64", "x=4", "lock btsl $0,(x); setc %al; lock btrl $2,(x); setc %bl", "0:rax=0 0:rbx=1 x=1");
    for lock in ["lock", ""] {
        let code = format!("{lock} cmpxchgl %ebx,(x); sete %cl; {lock} cmpxchgl (x),%ebx; sete %dl");
        check("X86_64", "x=5; 0:rbx=9", &code, "0:rax=5 0:rcx=0 0:rdx=1 x=9");
    }
}

#[test]
fn conditions_follow_the_flags_at_each_width() {
    let taken = ["l", "le", "a", "ae", "ne", "s", "no", "lt", "nb"];
    let not_taken = ["g", "ge", "b", "be", "e", "ns", "o", "gt", "c"];
    for (architecture, compare) in [
        ("X86", "MOV EAX,-1; CMP EAX,1"),
        ("X86", "MOV AH,-1; CMP AH,1"),
        ("X86_64", "movl $-1,%eax; cmpl $1,%eax"),
        ("X86_64", "movq $-1,%rax; cmpq $1,%rax"),
    ] {
        for (names, x) in [(taken, 0), (not_taken, 1)] {
            for name in names {
                check(architecture, "", &format!("{compare}; j{name} out; inc [x]; out:"), &format!("x={x}"));
            }
        }
    }
    check(
        "X86",
        "0:ECX=5",
        "CMP EAX,1; INC EBX; CMOVC EDX,ECX; TEST EAX,EAX; CMOVNZ EAX,ECX",
        "0:EAX=0 0:EDX=5",
    );
    check("X86", "0:ECX=3", "L: ADD [x],2; DEC ECX; JNE L; JMP M; INC [x]; M: RET; INC [x]", "x=6");
}

#[test]
fn only_a_locked_update_is_atomic() {
    let both = |instruction: &str| {
        states(&format!("X86 t\n{{ }}\nP0|P1;\n{instruction}|{instruction};\nlocations [x]"))
    };
    assert_eq!(both("INC [x]"), ["x=1", "x=2"]);
    assert_eq!(both("LOCK INC [x]"), ["x=2"]);
}

#[test]
fn under_tso_only_mfence_and_atomics_order_a_store_and_a_load() {
    for (between, is_weak) in [
        ("MFENCE", false),
        ("XCHG EBX,[z]", false),
        ("LOCK ADD [z],0", false),
        ("LFENCE", true),
        ("SFENCE", true),
        ("ADD [z],0", true),
    ] {
        let text = SB.replace(" MOV EAX,[y]", &format!("{between}|{between};\nMOV EAX,[y]"));
        assert_eq!(can_happen(&text, Model::Tso), is_weak, "{between}");
    }
}

const SPARC_MP: &str = "SPARC MP
{ 0:%l0=1; uint64_t y }
 P0                              | P1              ;
 st %l0,[x]  ! the data          | L: ldx [y],%o0  ;
 membar #LoadStore | #StoreStore | brz %o0,L       ;
 ba L                            |  nop            ;
  stx %l0,[y]                    | ld [x],%o1      ;
 L:                              |                 ;
exists (1:o1=0 /\\ y=1)
";

#[test]
fn sparc_columns_hold_our_assembly() {
    assert_eq!(states(SPARC_MP), ["1:%o1=1 y=1"]);
    assert!(!can_happen(SPARC_MP, Model::Pso) && can_happen(SPARC_MP, Model::Rmo));
    check("SPARC", "x=3; y=4", "ldx [x],%o0; set z,%o1; stb %o0,[%o1]; lduh [y],%o2", "0:%o0=3 0:%o2=4 z=3");
    refused(&SPARC_MP.replace("ld [x],%o1", "ld [x],%q1"), "t.litmus:7:4");
}

#[test]
fn flags_use_the_files_own_names() {
    let with = |overrides| Source { overrides, ..source(SB) };
    let claim = Some((Quantifier::Forall, "P1:eax=5".into()));
    let changed = with(Overrides {
        claim,
        observe: vec!["y".into()],
        init: vec!["x=5".into()],
        ..Overrides::default()
    });
    assert_eq!(states_of(&program(&changed), Model::Tso), ["1:EAX=1 y=1", "1:EAX=5 y=1"]);
    let error = |overrides| syntax::parse(&with(overrides)).unwrap_err().to_string();
    assert!(
        error(Overrides { observe: vec!["w".into()], ..Overrides::default() }).contains("no location `w`")
    );
    assert!(error(Overrides { cores: vec!["P0".into()], ..Overrides::default() }).contains("--cores"));
}

#[test]
fn refusals_name_the_cause() {
    for (from, to, expected) in [
        ("X86", "AArch64", "architecture `AArch64`"),
        ("{ }", "", "no initial state"),
        ("{ }", "{ x=1", "no closing `}`"),
        ("{ }", "{ x=1 y=1 }", "expected `;`"),
        ("{ }", "{ x=1; x=2 }", "twice"),
        ("{ }", "{ x=0x100000000 }", "does not fit"),
        ("{ }", "{ unit32_t x }", "did you mean `uint32_t`"),
        ("{ }", "{ } (*", "no closing `*)`"),
        ("P1 ", "P2 ", "expected `P1`"),
        ("| MOV [y],$1", "", "this row has 1"),
        ("EAX,[x] ;", "EAX,[x]", "does not end in `;`"),
        ("MOV [x],$1", "MOVB [x],$1", "mixed sizes to `x`"),
        ("MOV [x],$1", "MOV [x+1],$1", "mixed sizes to `x`"),
        ("MOV [x],$1", "MOV EBX,$x|;\nMOV [EBX],AL", "mixed sizes to `x`"),
        ("MOV [x],$1", "MOVV [x],$1", "did you mean `mov`"),
        ("MOV [x],$1", "MOVNTI [x],EAX", "non-temporal"),
        ("MOV [x],$1", "MOV $1,[x]", "number as its target"),
        ("MOV [x],$1", "MOV [x],[y]", "both operands in memory"),
        ("MOV [x],$1", "MOV [x],RAX", "only in X86_64"),
        ("MOV [x],$1", "LOCK MOV [x],$1", "cannot take `lock`"),
        ("MOV [x],$1", "JMP nowhere", "P0 has no label `nowhere`"),
        ("1:EAX", "2:EAX", "no core `2`"),
        ("1:EAX=0", "1:EAX=0:EAX", "only with a number"),
        ("1:EAX=0)", "1:EAX=0) forall x=1", "second condition"),
    ] {
        refused(&SB.replacen(from, to, 1), expected);
    }
}

#[test]
fn doubtful_conditions_get_warnings() {
    let warnings = |text: String| syntax::parse(&source(&text)).unwrap().warnings.to_string();
    assert_eq!(warnings(SB.into()), "");
    assert!(warnings(SB.replace("1:EAX=0", "w=0")).contains("`w` is in neither"));
    assert!(warnings(SB.replace("1:EAX=0", "x=0x100000001")).contains("more than its 32 bits"));
}

#[test]
fn no_truncation_panics() {
    for text in [SB, SPARC_MP, "X86_64 é \"é\"\n{ int t[2]={1,é}; }\nP0;\nlock; addl $1,4(%é);\nexists é=1"]
    {
        for (end, _) in text.trim_end().char_indices() {
            let is_table_whole = text[..end].trim_end().ends_with(';');
            assert!(syntax::parse(&source(&text[..end])).is_err() || is_table_whole, "{}", &text[..end]);
        }
    }
}

fn site(line: u32, column: usize, after_label: bool) -> Site {
    Site { line: Line(line), after_label, column: Some(CoreId::new(column)), statement: None }
}

#[test]
fn fences_go_into_the_columns_and_come_out_again() {
    let sites: Vec<_> =
        syntax::with_slots(&source(SB)).unwrap().1.into_iter().map(|(site, _)| site).collect();
    assert!(sites.contains(&site(4, 0, false)) && sites.contains(&site(4, 1, false)));
    let insert = Edit::Insert(Fence::STORE_LOAD);
    let fenced = syntax::edit(&source(SB), &[(site(4, 0, false), insert), (site(4, 1, false), insert)]);
    assert_eq!(fenced, SB.replace(" MOV EAX,[y]", " MFENCE      | MFENCE      ;\n MOV EAX,[y]"));
    assert!(!can_happen(&fenced, Model::Tso));

    let fenced = source(&fenced);
    let found: Vec<_> =
        syntax::existing_fences(&fenced, &program(&fenced)).iter().map(|fence| (fence.0, fence.1)).collect();
    assert_eq!(found, [(site(5, 0, false), Fence::FULL), (site(5, 1, false), Fence::FULL)]);
    let edits = [(site(5, 0, false), Edit::Remove), (site(5, 1, false), Edit::Replace(Fence::STORE_STORE))];
    assert!(syntax::edit(&fenced, &edits).contains("\n             | SFENCE      ;\n"));
}

#[test]
fn sparc_fences_follow_labels_and_keep_out_of_delay_slots() {
    let sites: Vec<_> =
        syntax::with_slots(&source(SPARC_MP)).unwrap().1.into_iter().map(|(site, _)| site).collect();
    assert!(sites.contains(&site(4, 1, true)) && sites.contains(&site(6, 1, false)));
    assert!(!sites.contains(&site(5, 1, false)) && !sites.contains(&site(6, 0, false)));
    let fenced = syntax::edit(
        &source(SPARC_MP),
        &[(site(4, 1, true), Edit::Insert(Fence::FULL)), (site(6, 1, false), Edit::Insert(Fence::LOAD_LOAD))],
    );
    assert_eq!(states_of(&program(&source(&fenced)), Model::Rmo), ["1:%o1=1 y=1"]);
    assert!(
        fenced.find("L:") < fenced.find("membar #LoadLoad |")
            && fenced.find("membar #LoadLoad |") < fenced.find("ldx")
    );
}

const LOG: &str = "Test SB Allowed
Histogram (2 states)
12    *>0:EAX=0; 1:EAX=0;
999988:>0:eax=-1; 1:EAX=0x1;
Ok
";

#[test]
fn a_log_becomes_outcomes_and_its_runs_add_up() {
    let tests = syntax::read_log(&format!("% banner\n{LOG}\n{LOG}")).unwrap();
    let outcomes = tests[0].outcomes(&program(&source(SB))).unwrap();
    let outcomes: Vec<_> = outcomes.iter().map(|(outcome, count)| (outcome.0.to_vec(), *count)).collect();
    assert_eq!((tests.len(), outcomes), (1, vec![(vec![0, 0], 24), (vec![0xffff_ffff, 1], 1_999_976)]));
}

#[test]
fn a_log_that_is_broken_or_for_another_test_is_refused() {
    for (from, to, expected) in [
        ("2 states", "3 states", "stops after 2 of 3"),
        ("2 states", "1 states", "line 4"),
        ("Histogram (2 states)", "States 2", "herd7"),
        ("1:EAX=0;", "1:EAX=0", "expected a state"),
        ("1:EAX=0;", "", "does not record 1:EAX"),
        ("1:EAX=0;", "[x]=0;", "records x"),
        ("=-1", "=99999999999", "cannot hold"),
        (LOG, "", "no test"),
    ] {
        let error = syntax::read_log(&LOG.replacen(from, to, 1))
            .and_then(|tests| tests[0].outcomes(&program(&source(SB))));
        assert!(error.as_ref().is_err_and(|error| error.contains(expected)), "{error:?}");
    }
}

#[test]
fn a_locked_operation_on_the_stack_is_a_fence_and_a_long_nop_is_not() {
    let with = |between: &str| {
        format!(
            "X86_64 SB\n{{ }}\nP0 | P1;\nmovl $1,(x) | movl $1,(y);\n{between} | {between};
            movl (y),%eax | movl (x),%eax;\nexists (0:rax=0 /\\ 1:rax=0)"
        )
    };
    for fence in ["lock; addl $0,-4(%rsp)", "lock orq $0,(%rsp)", "lock orq $0,-4(%rsp)", "xchg %ebx,(%rsp)"]
    {
        assert_eq!(states(&with(fence)).len(), 3, "{fence}");
    }
    for nop in [
        "nopl 0(%rax,%rax,1)",
        "data16 cs nopw 0x0(%rax,%rax,1)",
        "nopw %cs:0(%rax)",
        "rep; nop",
        "addl $0,(%rsp)",
    ] {
        assert_eq!(states(&with(nop)).len(), 4, "{nop}");
    }
    refused(&with("data16 movl $1,(z)"), "with this prefix");
}

#[test]
fn each_core_has_a_stack_that_holds_values_of_one_size() {
    check("X86_64", "", "subq $16,%rsp; movl $5,4(%rsp); lock orq $0,(%rsp); movl 4(%rsp),%eax", "0:rax=5");
    check("X86", "", "MOV [ESP-4],$5; MOV EAX,[ESP-4]", "0:EAX=5");
    check("X86_64", "0:rsp=x", "movl $5,(%rsp)", "x=5");
    refused("X86_64 t\n{ }\nP0;\nmovq $1,(%rsp);\nmovl (%rsp),%eax;", "mixed sizes to the stack");
    refused("X86_64 t\n{ }\nP0;\nleaq 8(%rsp),%rax;", "an address on the stack");
}

#[test]
fn a_state_may_name_rip_and_cs() {
    check("X86_64", "0:rip=0; 0:cs=3", "movl $4,a(%rip)", "0:rip=0 0:cs=3 a=4");
}

#[test]
fn a_condition_may_compare_a_whole_array() {
    let test = |condition| {
        format!("X86_64 t\n{{ int t[2]; 0:rbx=t; }}\nP0;\nmovl $-2,(%rbx);\nexists ({condition})")
    };
    assert!(can_happen(&test("t={-2, 0}"), Model::Tso));
    assert!(!can_happen(&test("t={0,-2}"), Model::Tso));
    assert!(!can_happen(&test("t!={-2,0}"), Model::Tso));
    refused(&test("t={-2}"), "an array of 2");
    refused(&test("t=1"), "an array of 2");
}
